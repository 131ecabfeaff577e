// Best-first branch and bound on a relaxation. It branches on the rows whose contexts want different vertices.
#include "evaluator.hpp"
#include "methods.hpp"
#include "ordering.hpp"

namespace {

// A relaxation, and the least level that it proves for the vertices that are allowed.
template <class Real>
class Bounder {
  public:
    Relaxation<Real> relaxation;

    Bounder(const Query& query, const Goal& goal, const Layout& layout, const Ordering& ordering,
            const vector<char>& allowed, double level, Clock& clock)
        : relaxation(query.tables, query.targets, goal.objective, allowed, level, clock), goal_(goal) {
        checked([&] { Builder<Real>(relaxation, query.tables, layout, ordering, clock).build(); });
    }

    // A bound of at most `ceiling`. One below the `floor` is of no use. Unless the result is that low, the
    // relaxation is left at a level that it does not prove, where its derivatives say why.
    double bound(double floor, double ceiling, double slack) {
        double found = is_direct() ? direct() : root(floor, ceiling, slack);
        return std::min(ceiling, found);
    }

    bool proves(double level) { return (is_direct() ? direct() : at(level).high > Real(0) ? INF : level) <= level; }

  private:
    using Cell = typename Relaxation<Real>::Cell;
    static constexpr double ROUNDING = 1e-12;
    const Goal& goal_;

    template <class Work>
    void checked(Work work) {
        std::is_same_v<Real, double> ? within_range(work) : work();
    }

    Cell at(double level) {
        Cell found;
        checked([&] { found = relaxation.bound(level); });
        return found;
    }

    // Without a denominator, one pass gives the bound.
    bool is_direct() const {
        Kind kind = goal_.objective.kind;
        return kind == EVIDENCE || (kind == PRIOR && !relaxation.lossy && goal_.best > -INF);
    }

    double direct() {
        double level = goal_.objective.kind == EVIDENCE ? 0 : goal_.best, excess = ratio(at(level).high, Real(1));
        return level + excess + ROUNDING * (std::abs(level) + std::abs(excess));
    }

    // The bound is convex in the level, so its root lies above that of any tangent and below that of any chord.
    double root(double floor, double ceiling, double slack) {
        Cell above = at(ceiling);
        if (above.high > Real(0)) return ceiling;
        double level = zero(above.low) ? floor : ceiling + ratio(above.high, above.low), unproved = floor;
        level = std::max(floor, level - 1e-9 * (ceiling - floor));
        for (int round = 0; round < 40; round++) {
            Cell below = at(level);
            if (!(below.high > Real(0))) {
                if (level > floor) at(unproved);
                return level + ROUNDING * std::abs(level);
            }
            double chord = level + (ceiling - level) * ratio(below.high, below.high - above.high);
            double tangent = level + ratio(below.high, below.low), close = slack * (tangent - floor);
            if (chord - tangent <= close) return chord + ROUNDING * (std::abs(level) + std::abs(chord));
            unproved = level, level = tangent + 0.5 * close + ROUNDING * std::abs(tangent);
            if (level >= ceiling) break;
        }
        return ceiling;
    }
};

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
          random_(seed),
          whole_(tables_.vertex_count, true),
          ceiling_(goal.bound) {
        for (int row = 0; row < length(goal.settled); row++)
            for (int vertex = 0; goal.settled[row] >= 0 && vertex < tables_.rows[row].count; vertex++)
                whole_[tables_.rows[row].first + vertex] = vertex == goal.settled[row];
        allowed_ = whole_, ordering_.biases.assign(tables_.sizes.size(), 0);
    }

    void advance(double work) override {
        while (clock.work < work && !goal_.closed() && !exhausted()) {
            bool idle = bounder_ && (open_.empty() || nodes_.size() > MOST_NODES);
            double start = clock.work;
            if (!bounder_ || idle || planning_ < PLANNING * clock.work)
                plan(), planning_ += clock.work - start;
            else
                expand();
        }
    }

    bool exhausted() const override { return fruitless_ > MOST_FRUITLESS; }

    bool audit(double level, uint64_t seed) override {
        random_ = Random(seed), go_to(-1);
        Ordering ordering = drawn();
        ordering.most_cells = random_.below(2) ? 1e6 : random_.below(9);
        if (goal_.objective.kind != EVIDENCE && !random_.below(4)) ordering.horizon = 1 + random_.below(4);
        Bounder<Real> bounder(query_, goal_, layout_, ordering, allowed_, level, clock);
        return bounder.bound(goal_.objective.least(), ceiling_, random_.uniform() / 10) <= level;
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
    };

    using Open = std::pair<double, int>;  // a bound and its node

    static constexpr size_t MOST_NODES = 1 << 23;
    static constexpr double PLANNING = 0.3;  // the share of the work that goes to better orders
    static constexpr int MOST_FRUITLESS = 300;
    Query& query_;
    const Tables& tables_;
    Goal& goal_;
    Evaluator& evaluator_;
    Progress& progress_;
    Layout layout_;
    Random random_;
    vector<char> whole_, allowed_;  // by vertex
    double ceiling_;
    Ordering ordering_;
    std::unique_ptr<Bounder<Real>> bounder_;
    double root_ = INF, work_ = 0;  // of the best order so far
    bool lossy_ = false;
    double in_use_ = INF;
    double planning_ = 0, offering_ = 0;
    int plans_ = 0, fruitless_ = 0;
    typename Relaxation<Real>::Demands demands_;
    vector<Node> nodes_;
    std::priority_queue<Open> open_;
    double closed_ = -INF;               // the highest bound of a node that is not open
    vector<int> path_, marks_, wanted_;  // the nodes down to the one in hand, and the trail at each
    vector<std::array<int, 2>> trail_;   // tables, and their vertices that are ruled out
    vector<double> slopes_;
    vector<int> order_;

    double floor() const { return goal_.best > -INF ? goal_.best + 0.9 * goal_.tolerance() : goal_.objective.least(); }

    Ordering drawn() {
        Ordering ordering = ordering_;
        ordering.growth = random_.uniform(), ordering.distance = 0, ordering.spine = 0;
        ordering.early[0] = ordering.early[1] = 1e3;
        int style = random_.below(6);
        if (style == 1) ordering.spine = -20;
        if (style == 2) ordering.spine = 20;
        if (style >= 3) ordering.early[0] = 0, ordering.spine = -20, ordering.distance = 2 * random_.uniform();
        if (style == 4) ordering.early[1] = 4 * random_.uniform();
        if (style == 5)
            ordering.early[0] = ordering.early[1] = 4 * random_.uniform(), ordering.spine = -2 * random_.uniform();
        for (double& bias : ordering.biases) bias = random_.uniform();
        return ordering;
    }

    Ordering varied() {
        Ordering ordering = ordering_;
        int count = length(ordering.biases);
        double share = std::pow(1.0 / count, 0.3 + 0.7 * random_.uniform()), reach = std::pow(8, random_.uniform());
        for (double& bias : ordering.biases)
            if (random_.uniform() < share) bias += reach * (2 * random_.uniform() - 1);
        return ordering;
    }

    double cost(double work, bool lossy) const { return std::pow(work + 2000, 0.2) * (lossy ? 1.3 : 1); }

    // Tries another order. The search starts again if that is much better.
    void plan() {
        bool idle = bounder_ && open_.empty();
        Ordering ordering = !plans_ ? ordering_ : plans_ < 8 || random_.uniform() < 0.15 ? drawn() : varied();
        double affordable = std::clamp(clock.work / 300, 256.0, 1e6);
        if (!plans_ || random_.uniform() < 0.3)
            ordering.most_cells = affordable * std::pow(0.05, plans_ ? random_.uniform() : 0);
        ordering.most_cells = std::max(ordering.most_cells, 64.0);
        if (plans_ && goal_.objective.kind != EVIDENCE && length(tables_.tables) > 50 && ordering.spine < -10 &&
            random_.uniform() < 0.3)
            ordering.horizon = int(10 * std::pow(length(tables_.tables) / 5.0, random_.uniform()));
        plans_++, fruitless_ += idle;
        go_to(-1);
        auto bounder = std::make_unique<Bounder<Real>>(query_, goal_, layout_, ordering, allowed_,
                                                       std::min(root_, ceiling_), clock);
        double work = bounder->relaxation.work, price = cost(work, bounder->relaxation.lossy);
        double gap = root_ - floor();
        double needed = std::min(ceiling_, floor() + gap * (idle ? 1 : cost(work_, lossy_) / price));
        if (bounder_ && !bounder->proves(needed)) return;
        double root = bounder->bound(floor(), bounder_ ? needed : ceiling_, 0.002);
        if (bounder_ && root >= ceiling_ && root_ < ceiling_) return;
        if (root < root_ - 0.01 * gap) fruitless_ = 0;
        goal_.prove(std::max(root, goal_.best));
        ordering_ = ordering, root_ = root, work_ = work, lossy_ = bounder->relaxation.lossy;
        double merit = (root - floor()) * price;
        if (bounder_ && !idle && merit > 0.85 * in_use_) return;
        if (idle && merit > 0.99 * in_use_ && root > closed_) return;
        bounder_ = std::move(bounder), in_use_ = merit;
        nodes_.clear(), open_ = {}, closed_ = -INF;
        try {
            keep(examine(-1, false, root)), report();
        } catch (...) {
            go_to(-1), bounder_.reset();
            throw;
        }
    }

    // A stop in between leaves the node open, so nothing is lost.
    void expand() {
        auto [bound, node] = open_.top();
        if (bound <= floor()) {
            closed_ = std::max(closed_, bound), open_ = {};
        } else {
            Open children[] = {examine(node, true, bound), examine(node, false, bound)};
            open_.pop(), keep(children[0]), keep(children[1]);
        }
        report();
    }

    void keep(Open open) {
        if (nodes_[open.second].split.row >= 0 && open.first > floor())
            open_.push(open);
        else
            closed_ = std::max(closed_, open.first);
    }

    void report() {
        if (!open_.empty() && open_.top().first <= closed_) open_ = {};
        goal_.prove(std::max({goal_.best, closed_, open_.empty() ? -INF : open_.top().first}));
    }

    Open examine(int parent, bool nearer, double ceiling) {
        progress_.nodes++;
        int node = length(nodes_);
        nodes_.push_back({parent, nearer, {}}), go_to(node);
        double bound = bounder_->bound(floor(), ceiling, 0.03);
        Split split;
        if (bound > floor()) split = choose_split();
        double price = query_.tree ? 30 * query_.tree->work : 0;  // of an ascent
        if (bound > floor() && (split.row < 0 || !goal_.climbed || offering_ + price <= 0.05 * clock.work + 1e6)) {
            double start = clock.work;
            evaluator_.offer(rounded(), 20, clock), offering_ += clock.work - start;
            if (split.row < 0 && (bound = bounder_->bound(floor(), bound, 1e-4)) > floor()) split = choose_split();
            if (split.row < 0 && bound > floor()) split = any_split();
        }
        nodes_[node].split = split;
        return {bound, node};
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
            Split split = nodes_[nodes_[*next].parent].split;
            const Row& row = tables_.rows[split.row];
            for (int vertex = 0; vertex < row.count; vertex++)
                if (allowed_[row.first + vertex] && is_nearer(split, vertex) != nodes_[*next].nearer)
                    allowed_[row.first + vertex] = false, trail_.push_back({row.table, row.first + vertex});
            bounder_->relaxation.touch(row.table);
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

    // What the bound would lose, to first order, if all contexts had to take this vertex.
    Real loss(int index, int vertex) const {
        const Row& row = tables_.rows[index];
        const Real* slopes = &demands_.slopes[row.table][row.cell];
        const double* entries = row.mass > 0 ? row.data : row.vertex(vertex);
        Real worth = row.mass > 0 ? row.mass * slopes[vertex] : 0;
        for (int at = 0; at < row.width; at++) worth += entries[at] * slopes[at];
        return demands_.claimed[index] - worth;
    }

    Split choose_split() {
        bounder_->relaxation.differentiate(demands_);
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
