#include "evaluator.hpp"

#include "methods.hpp"

namespace {

constexpr double MOST_CLIMBED = 5e6, MOST_WIDE = 5e7;  // cells of the tree, for the sake of memory

// One model's messages on a tree, without any scaling.
template <class Real>
class Propagation {
  public:
    Propagation(const Tables& tables, const Tree& tree, Clock& clock)
        : tables_(tables), tree_(tree), clock_(clock), up_(tree.nodes.size()), down_(up_) {}

    // Without `keep`, a message is freed once it has been used.
    const Real* totals(const Choice& choice, bool keep) {
        auto enter = [&](int, Side, int child, int) {
            return tree_.nodes[child].leaf() ? load(child, choice), false : true;
        };
        tree_.tour(tree_.root, enter, [&](int node) {
            multiply(node);
            if (!keep) up_[tree_.nodes[node].first] = vector<Real>(), up_[tree_.nodes[node].second] = vector<Real>();
        });
        return up_[tree_.root].data();
    }

    // After `totals` has kept the messages of the same choice. `visit(table, derivative)` may change the table's rows.
    template <class Visit>
    void sweep(const Choice& choice, const vector<double>& weights, Visit visit) {
        down_[tree_.root].assign(weights.begin(), weights.end());
        auto enter = [&](int node, Side side, int child, int sibling) {
            write(node, down_[child], ABOVE, down_[node], third(ABOVE, side), up_[sibling]);
            if (!tree_.nodes[child].leaf()) return true;
            visit(child, down_[child].data()), load(child, choice);
            return false;
        };
        tree_.tour(tree_.root, enter, [&](int node) { multiply(node), down_[node] = vector<Real>(); });
    }

  private:
    const Tables& tables_;
    const Tree& tree_;
    Clock& clock_;
    vector<vector<Real>> up_, down_;
    vector<double> entries_;

    void load(int table, const Choice& choice) {
        tables_.write_entries(table, choice, entries_);
        up_[table].assign(entries_.begin(), entries_.end()), clock_.spend(50 + 2.0 * length(entries_));
    }

    void multiply(int node) {
        write(node, up_[node], FIRST, up_[tree_.nodes[node].first], SECOND, up_[tree_.nodes[node].second]);
    }

    void write(int node, vector<Real>& out, Side left, const vector<Real>& one, Side right, const vector<Real>& other) {
        const Loop& loop = tree_.nodes[node].loop;
        out.assign(loop.size[third(left, right)], 0), clock_.spend(50 + length(out));
        add_cells(loop, out.data(), left, one.data(), right, other.data(), clock_);
    }
};

// Coordinate ascent from random models, where the first-order search cannot do it.
class Restarts : public Method {
  public:
    Restarts(const Tables& tables, Goal& goal, Evaluator& evaluator, uint64_t seed)
        : tables_(tables), goal_(goal), evaluator_(evaluator), random_(seed) {}

    // Some of the tables, or all, lean towards the same states.
    void advance(double) override {
        Choice choice = goal_.choice;
        double best = goal_.best, share = tries_++ ? 2 * random_.uniform() : 0, liking[LIKINGS];
        for (double& each : liking) each = random_.uniform() - 0.5;
        vector<double> slopes;
        vector<int> order;
        for (const Table& table : tables_.tables) {
            if (random_.uniform() >= share) continue;
            for (int index = table.first_row; index < table.end_row; index++) {
                slopes.clear();
                for (int at = 0; at < table.width; at++)
                    slopes.push_back(liking[(table.width > 1 ? at : tables_.rows[index].cell) % LIKINGS]);
                tables_.respond(index, slopes.data(), choice, order), clock.spend(20.0 * table.width);
            }
        }
        evaluator_.offer(choice, 20, clock);
        fruitless_ = goal_.best > best + goal_.tolerance() ? 0 : fruitless_ + 1;
    }

    bool exhausted() const override { return fruitless_ > 100; }

  private:
    static constexpr int LIKINGS = 31;
    const Tables& tables_;
    Goal& goal_;
    Evaluator& evaluator_;
    Random random_;
    int tries_ = 0, fruitless_ = 0;
};

}  // namespace

std::unique_ptr<Method> restarts(const Query& query, Goal& goal, Evaluator& evaluator, uint64_t seed) {
    return std::make_unique<Restarts>(query.tables, goal, evaluator, seed);
}

void Evaluator::offer(Choice choice, int sweeps, Clock& clock) {
    if (!able()) return;
    if (query_.cells > MOST_CLIMBED) sweeps = 0;
    try {
        if (!wide_) return ascend<double>(choice, sweeps, clock);
    } catch (const Failure& failure) {
        if (failure.status != OUT_OF_RANGE) throw;
    }
    if (!diagram && query_.cells > MOST_WIDE) tree = nullptr;
    wide_ = true;
    if (able()) ascend<Weight>(choice, sweeps, clock);
}

template <class Real, class Work>
double Evaluator::offer_totals(const Choice& choice, Work work) {
    const Real* totals = nullptr;
    if constexpr (std::is_same_v<Real, double>)
        within_range([&] { totals = work(); });
    else
        totals = work();
    possible |= std::any_of(totals, totals + goal_.objective.values.size(), [](Real total) { return !zero(total); });
    double score = goal_.objective.score(totals);
    return goal_.offer(score, choice), score;
}

template <class Real>
void Evaluator::ascend(Choice& choice, int sweeps, Clock& clock) {
    const Tables& tables = query_.tables;
    if (diagram) {
        vector<Real> totals;
        offer_totals<Real>(choice, [&] { return (totals = diagram->totals<Real>(choice, clock)).data(); });
        return;
    }
    Propagation<Real> model(tables, *tree, clock);
    vector<double> slopes;
    vector<int> order;
    for (double before = -INF;; sweeps--) {
        double score = offer_totals<Real>(choice, [&] { return model.totals(choice, sweeps > 0); });
        if (!sweeps || !(score > before + 1e-13 * std::abs(score))) return;
        model.sweep(choice, goal_.objective.weights(before = score), [&](int table, const Real* derivative) {
            for (int index = tables.tables[table].first_row; index < tables.tables[table].end_row; index++) {
                const Row& row = tables.rows[index];
                write_scaled(derivative + row.cell, row.width, slopes);
                tables.respond(index, slopes.data(), choice, order);
                clock.spend(10.0 * row.count + 5 * row.width);
            }
        });
    }
}
