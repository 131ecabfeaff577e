// Best-first branch and bound on a relaxation. It branches on the rows whose contexts want different vertices.
#include "bounder.hpp"
#include "evaluator.hpp"
#include "methods.hpp"
#include "orders.hpp"

namespace {

template <class Real>
class Induction : public Method {
  public:
    Induction(Query& query, Goal& goal, Evaluator& evaluator, Progress& progress, uint64_t seed)
        : query_(query),
          tables_(query.tables),
          goal_(goal),
          evaluator_(evaluator),
          progress_(progress),
          layout_(tables_, query.targets),
          orders_(tables_, layout_, goal.objective, seed),
          allowed_(tables_.vertex_count, true),
          ceiling_(1 + goal.objective.least()),
          root_(ceiling_) {
        for (int row = 0; row < length(goal.settled); row++)
            for (int vertex = 0; goal.settled[row] >= 0 && vertex < tables_.rows[row].count; vertex++)
                allowed_[tables_.rows[row].first + vertex] = vertex == goal.settled[row];
    }

    void advance(double work) override {
        while (clock.work < work && !goal_.closed() && !exhausted()) {
            bool idle = bounder_ && (open_.empty() || nodes_.size() + dropped_.size() / 4 > MOST_NODES);
            double start = clock.work;
            if (!bounder_ || idle || planning_ < planning_share() * clock.work)
                plan(idle), planning_ += clock.work - start;
            else
                expand();
        }
    }

    bool exhausted() const override { return fruitless_ > MOST_FRUITLESS; }

    double lag() const override { return (std::min(root_, proved_) - goal_.best) / goal_.gap(); }

    bool audit(double level, uint64_t seed) override {
        Ordering ordering = Orders(tables_, layout_, goal_.objective, seed).wild();
        vector<char> allowed = allowed_;
        Bounder<Real> bounder(query_, goal_, layout_, ordering, allowed, level, clock);
        for (double floor : {goal_.objective.least(), level - 1e-9, level - 1e-9, level - 1e-9}) {
            if (bounder.bound(floor, ceiling_, Random(seed).uniform() / 30) <= level) return true;
            for (const Row& row : tables_.rows)
                for (int vertex = row.first; vertex < row.first + row.count; vertex++)
                    if (bounder.hopeless(vertex)) allowed[vertex] = false, bounder.relaxation.touch(row.table);
        }
        return false;
    }

  private:
    // The vertices of a row that are nearer to one vertex than to another, or else the rest.
    struct Split {
        int row = -1, near = 0, far = 0;
    };

    struct Node {
        int parent;
        bool nearer;  // which part of its parent's split it has
        Split split;
        size_t first_dropped = 0, end_dropped = 0;  // the vertices that its children do without
    };

    using Open = std::pair<double, int>;  // a bound and its node

    static constexpr size_t MOST_NODES = 1 << 23;
    static constexpr double PLANNING = 0.4;  // the share of the work that goes to better orders
    static constexpr int MOST_FRUITLESS = 300;
    Query& query_;
    const Tables& tables_;
    Goal& goal_;
    Evaluator& evaluator_;
    Progress& progress_;
    Layout layout_;
    Orders orders_;
    vector<char> allowed_;  // by vertex
    double ceiling_;        // the highest value
    std::unique_ptr<Bounder<Real>> bounder_;
    double root_, price_ = 0;                // of the best order so far: its bound before branching, and its price
    double in_use_ = INF;                    // the gap times the price, of the order that the nodes have
    double proved_ = INF;                    // by those nodes
    double planning_ = 0, offering_ = 0;     // work
    double dropped_at_ = -INF;               // the highest level for which vertices were hopeless
    double first_ = INF;                     // their root's bound
    double halved_gap_ = 0, halved_at_ = 0;  // when the nodes last halved their gap
    bool tree_tried_ = false;
    int fruitless_ = 0;  // orders that were tried in vain while no node was open
    typename Relaxation<Real>::Demands demands_;
    vector<Node> nodes_;
    vector<std::array<int, 2>> dropped_;  // rows and vertices
    std::priority_queue<Open> open_;
    double closed_ = -INF;               // the highest bound of a node that is not open
    vector<int> path_, marks_, wanted_;  // the nodes down to the one in hand, and the trail at each
    vector<std::array<int, 2>> trail_;   // tables, and their vertices that are ruled out
    vector<double> slopes_;
    vector<int> order_;

    double floor() const { return goal_.best > -INF ? goal_.best + 0.9 * goal_.tolerance() : goal_.objective.least(); }

    // A bound at the floor comes with an allowance for rounding.
    bool matters(double bound) const { return bound > floor() + 2e-12 * std::abs(floor()); }

    // Branching that keeps halving the gap is left alone. It seldom helps a bound that says nothing yet.
    double planning_share() const {
        if (!bounder_->relaxation.lossy && clock.work < 2 * halved_at_) return 0.1;
        return proved_ < ceiling_ ? PLANNING : 0.8;
    }

    // While variables are being dropped, the children-first tree is tried as soon as it is affordable.
    Ordering next_order() {
        if (bounder_ && bounder_->relaxation.lossy && query_.searchable && !tree_tried_ &&
            clock.work > 2e6 + 10 * query_.tree->work) {
            const Tree* tree = query_.ordered_tree(clock);
            tree_tried_ = !tree || clock.work > 10 * tree->work;
            if (tree && tree_tried_) return orders_.like(*tree);
        }
        return orders_.next(clock.work);
    }

    // Tries another order. The search starts again if that is much better, or if it had nothing left to do.
    void plan(bool idle) {
        Ordering ordering = next_order();
        fruitless_ += idle, go_to(-1);
        auto bounder = std::make_unique<Bounder<Real>>(query_, goal_, layout_, ordering, allowed_, root_, clock);
        double price = Orders::price(bounder->relaxation.work, bounder->relaxation.lossy), gap = root_ - floor();
        double needed = bounder_ ? std::min(ceiling_, floor() + gap * (idle ? 1 : price_ / price)) : root_ = ceiling_;
        if (bounder_ && !bounder->proves(needed)) return;
        double root = bounder->bound(floor(), needed, 0.002), merit = (root - floor()) * price;
        if (bounder_ && root >= ceiling_ && root_ < ceiling_) return;
        if (root < root_ - 0.01 * gap) fruitless_ = 0;
        goal_.prove(std::max(root, goal_.best));
        orders_.accept(ordering, bounder->record, blame(bounder->relaxation)), root_ = root, price_ = price;
        if (bounder_ && (idle ? merit > 0.99 * in_use_ && root >= closed_
                              : merit > 0.85 * in_use_ * std::pow((proved_ - floor()) / (first_ - floor()), 0.3)))
            return;
        if (root - floor() < 0.002 * std::abs(root)) bounder->anchor(root + 2 * (root - floor()));
        bounder_ = std::move(bounder), in_use_ = merit, first_ = root;
        nodes_.clear(), dropped_.clear(), open_ = {}, closed_ = -INF, halved_gap_ = root - goal_.best, halved_at_ = 0;
        try {
            keep(examine(-1, false, root)), report();
        } catch (...) {
            go_to(-1), bounder_.reset();
            throw;
        }
        // The root was bounded no finer than the best model of that time asked for.
        if (proved_ < root && !open_.empty()) root_ = first_ = proved_, in_use_ = (root_ - floor()) * price;
    }

    // A stop in between leaves the node open, so nothing is lost.
    void expand() {
        auto [bound, node] = open_.top();
        if (!matters(bound)) {
            closed_ = std::max(closed_, bound), open_ = {};
        } else {
            Open children[] = {examine(node, true, bound), examine(node, false, bound)};
            open_.pop(), keep(children[0]), keep(children[1]);
        }
        report();
    }

    void keep(Open open) {
        if (nodes_[open.second].split.row >= 0 && matters(open.first))
            open_.push(open);
        else
            closed_ = std::max(closed_, open.first);
    }

    void report() {
        if (!open_.empty() && open_.top().first <= closed_) open_ = {};
        goal_.prove(proved_ = std::max({goal_.best, dropped_at_, closed_, open_.empty() ? -INF : open_.top().first}));
        if (proved_ - goal_.best < 0.5 * halved_gap_) halved_gap_ = proved_ - goal_.best, halved_at_ = clock.work;
    }

    Open examine(int parent, bool nearer, double ceiling) {
        progress_.nodes++;
        int node = length(nodes_);
        nodes_.push_back({parent, nearer, {}}), go_to(node);
        double bound = bounder_->bound(floor(), ceiling, 0.03);
        Split split;
        if (matters(bound)) note_hopeless(nodes_[node]), split = choose_split();
        double price = query_.tree ? 30 * query_.tree->work : 0;  // of an ascent
        if (matters(bound) && (split.row < 0 || !goal_.climbed || offering_ + price <= 0.05 * clock.work + 1e6)) {
            double start = clock.work;
            evaluator_.offer(rounded(), 20, clock), offering_ += clock.work - start;
            if (split.row < 0 && matters(bound = bounder_->bound(floor(), bound, 1e-4))) split = choose_split();
            if (split.row < 0 && matters(bound)) split = any_split();
        }
        nodes_[node].split = split;
        return {bound, node};
    }

    void note_hopeless(Node& node) {
        node.first_dropped = dropped_.size();
        for (int index = 0; index < length(tables_.rows); index++)
            for (int vertex = tables_.rows[index].first, end = vertex + tables_.rows[index].count; vertex < end;
                 vertex++)
                if (allowed_[vertex] && bounder_->hopeless(vertex)) dropped_.push_back({index, vertex});
        node.end_dropped = dropped_.size();
        if (node.end_dropped > node.first_dropped) dropped_at_ = floor();
    }

    // Allows the vertices of a node, or for -1 all.
    void go_to(int node) {
        wanted_.clear();
        for (; node >= 0 && nodes_[node].parent >= 0; node = nodes_[node].parent) wanted_.push_back(node);
        size_t shared =
            std::mismatch(path_.begin(), path_.end(), wanted_.rbegin(), wanted_.rend()).first - path_.begin();
        for (; shared < path_.size() && length(trail_) > marks_[shared]; trail_.pop_back())
            allowed_[trail_.back()[1]] = true, bounder_->relaxation.touch(trail_.back()[0]);
        path_.resize(shared), marks_.resize(shared);
        for (auto next = wanted_.rbegin() + shared; next != wanted_.rend(); next++) {
            path_.push_back(*next), marks_.push_back(length(trail_));
            const Node& parent = nodes_[nodes_[*next].parent];
            Split split = parent.split;
            const Row& row = tables_.rows[split.row];
            for (int vertex = 0; vertex < row.count; vertex++)
                if (allowed_[row.first + vertex] && is_nearer(split, vertex) != nodes_[*next].nearer)
                    allowed_[row.first + vertex] = false, trail_.push_back({row.table, row.first + vertex});
            bounder_->relaxation.touch(row.table);
            for (size_t at = parent.first_dropped; at < parent.end_dropped; at++)
                if (dropped_[at][0] != split.row) {
                    int table = tables_.rows[dropped_[at][0]].table;
                    allowed_[dropped_[at][1]] = false, trail_.push_back({table, dropped_[at][1]}),
                    bounder_->relaxation.touch(table);
                }
        }
        clock.spend(50 + 5.0 * length(path_));
    }

    bool is_nearer(Split split, int vertex) const {
        const Row& row = tables_.rows[split.row];
        if (row.mass > 0 || vertex == split.near || vertex == split.far) return vertex == split.near;
        double along = 0;
        for (int at = 0; at < row.width; at++) {
            double near = row.vertex(split.near)[at], far = row.vertex(split.far)[at];
            along += (2 * row.vertex(vertex)[at] - near - far) * (near - far);
        }
        return along > 0;
    }

    Real loss(int index, int vertex) const { return bounder_->relaxation.loss(demands_, index, vertex); }

    // By table: what its rows would lose if each had to take one vertex.
    vector<double> blame(Relaxation<Real>& relaxation) {
        relaxation.differentiate(demands_, false);
        vector<Real> sums(tables_.tables.size());
        for (int index = 0; index < length(tables_.rows); index++) {
            int pick = goal_.choice.picks[index];
            if (!tables_.rows[index].boxed)
                sums[tables_.rows[index].table] +=
                    std::max(Real(0), relaxation.loss(demands_, index, std::max(pick, 0)));
        }
        vector<double> shares;
        return write_scaled(sums.data(), length(sums), shares), shares;
    }

    Split choose_split() {
        bounder_->relaxation.differentiate(demands_, false);
        Split chosen;
        Real worst = 0;
        for (int index = 0; index < length(tables_.rows); index++) {
            const Row& row = tables_.rows[index];
            const Real* votes = &demands_.votes[row.first];
            if (std::count_if(votes, votes + row.count, [](Real vote) { return !zero(vote); }) < 2) continue;
            Split split{index, -1, -1};
            Real least = 0;
            for (int vertex = 0; vertex < row.count; vertex++) {
                if (!allowed_[row.first + vertex]) continue;
                if (Real own = loss(index, vertex); split.near < 0 || own < least) least = own, split.near = vertex;
            }
            for (int vertex = 0; vertex < row.count; vertex++)
                if (vertex != split.near && (split.far < 0 || votes[vertex] > votes[split.far])) split.far = vertex;
            clock.spend(5.0 * row.count * row.width);
            if (!(least > 1e-14 * std::max(demands_.claimed[index], -demands_.claimed[index]))) continue;
            if (Real merit = least * loss(index, split.far); merit > worst) worst = merit, chosen = split;
        }
        return chosen;
    }

    // Where the derivatives show nothing, as ties can make them, only an exact relaxation gains from branching.
    Split any_split() const {
        if (bounder_->relaxation.lossy || tables_.boxed_cells) return {};
        for (int index = 0; index < length(tables_.rows); index++) {
            const char *first = &allowed_[tables_.rows[index].first], *end = first + tables_.rows[index].count;
            const char *near = std::find(first, end, true), *far = std::find(near + 1, end, true);
            if (far != end) return {index, int(near - first), int(far - first)};
        }
        return {};
    }

    // The model in which each row takes the allowed vertex that loses least.
    Choice rounded() {
        Choice choice = goal_.choice;
        for (int index = 0; index < length(tables_.rows); index++) {
            const Row& row = tables_.rows[index];
            write_scaled(&demands_.slopes[row.table][row.cell], row.width, slopes_);
            tables_.respond(index, slopes_.data(), choice, order_, &allowed_[row.first]);
        }
        clock.spend(20.0 * tables_.vertex_count);
        return choice;
    }
};

}  // namespace

std::unique_ptr<Method> induction(Query& query, Goal& goal, Evaluator& evaluator, Progress& progress, uint64_t seed,
                                  bool wide) {
    if (wide) return std::make_unique<Induction<Weight>>(query, goal, evaluator, progress, seed);
    return std::make_unique<Induction<double>>(query, goal, evaluator, progress, seed);
}
