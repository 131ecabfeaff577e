// The tuning of the first-order search: when to climb, which tree and order to use, and which level to prove next.
// Every proof is one of prover.hpp's, so nothing here can make a bound wrong.
#include <tuple>

#include "methods.hpp"
#include "prover.hpp"

namespace {

// A tree and an order of its tables. The gaps that two ways leave often differ tenfold.
struct Way {
    Prover* prover;
    vector<Side> order;
    bool fitted;                    // whether the order is chosen for the best model
    double due;                     // the budget of its next race; infinite once no budget would change the result
    double needed = INF, work = 0;  // in its last race: the gap that it left without branching, and what that took
    double single = INF;            // and the gap before it probed pairs of moves

    bool raced() const { return needed < INF; }
    bool pairs_pay() const { return single < INF && needed < 0.7 * single; }
};

class Perturbation : public Method {
  public:
    Perturbation(Query& query, Goal& goal, Progress& progress, uint64_t seed)
        : goal(goal), query_(query), progress_(progress), random_(seed), budget_(1e5 + 20 * query.tree->work) {}

    // A stage during which a number left the range of doubles is undone.
    void advance(double) override {
        double best = goal.best, bound = goal.bound;
        Choice choice = goal.choice;
        auto check = [&] {
            if (!std::fetestexcept(FE_OVERFLOW | (fragile_ ? FE_UNDERFLOW : 0))) return;
            goal.best = best, goal.bound = bound, goal.choice = choice;
            throw Failure{OUT_OF_RANGE};
        };
        std::feclearexcept(FE_OVERFLOW | FE_UNDERFLOW);
        try {
            run_stage();
        } catch (...) {
            check();
            throw;
        }
        check();
    }

    bool exhausted() const override { return gap() < 1.02 * stuck_at_; }

    // An attempt that neither climbs nor reports, in a random order and around a random model.
    bool audit(double level, uint64_t seed) override {
        Random random(seed);
        Progress unseen{-INF, INF, 0, 0, 0, false, 0};
        Goal own{goal.objective, goal.resolution, unseen.best, unseen.bound, goal.choice, goal.settled};
        const Tree* ordered = random.below(2) ? query_.ordered_tree(clock) : nullptr;
        Prover prover(query_.tables, ordered ? *ordered : *query_.tree, own, unseen, clock);
        shake(prover.model, random, random.uniform()), prover.region.admit_settled();
        own.choice = prover.model.choice();
        prover.prove_by_ranges(), prover.audit(random);
        return prover.attempt(level, INF) == PROVED || unseen.bound <= level;
    }

  private:
    // Up to this budget every tree may branch towards the exact end, and from then on the ways race.
    static constexpr double CHEAP = 3e7;
    // An end that takes so little work deserves more digits than exactness asks for.
    static constexpr double EASY = 1e6, FINE = 2e-5;
    Goal& goal;
    Query& query_;
    Progress& progress_;
    Random random_;
    std::deque<Prover> provers_;  // the first has the cheapest tree
    std::deque<Way> ways_;
    Way *favourite_ = nullptr, *hope_ = nullptr;  // the best in the races, and the one with the least doubt
    Way* tried_exactly_ = nullptr;
    double budget_ = 0;    // of one attempt
    double stuck_at_ = 0;  // a gap that no budget can close
    int stage_ = 0;
    bool surveyed_ = false;
    bool fragile_ = false;  // whether an underflow would void the result

    void run_stage() {
        if (stage_ == 0) {
            if (!surveyed_) survey();
            provers_[0].reset(), climb(provers_[0].region, goal, 0);
            if (!goal.passed()) attempt(ways_[0], budget_ < EASY && !goal.aim ? FINE * tolerance() : tolerance());
        } else if (stage_ % 2) {
            revise();
        } else {
            try_exact_end();
            if (budget_ >= CHEAP / 10) descend(hope_->raced() ? *favourite_ : *hope_);
        }
        stage_++;
    }

    Prover& add_prover(const Tree& tree) {
        Prover& prover = provers_.emplace_back(query_.tables, tree, goal, progress_, clock);
        for (Side side : {NEITHER, SECOND, FIRST})
            ways_.push_back({&prover, vector<Side>(tree.nodes.size(), side == SECOND ? side : FIRST), side == NEITHER,
                             100 * tree.work});
        if (!favourite_) hope_ = favourite_ = &ways_[0];
        return prover;
    }

    // One pass of ranges gives a first bound, however short the time.
    void survey() {
        fragile_ = goal.objective.kind != PRIOR;
        if (provers_.empty()) add_prover(*query_.tree);
        provers_[0].prove_by_ranges();
        fragile_ = fragile_ && !provers_[0].tame(), surveyed_ = true;
    }

    void add_ordered_prover(const Tree& tree) {
        bool before = fragile_;
        if (!before) std::feclearexcept(FE_UNDERFLOW);
        fragile_ = goal.objective.kind != PRIOR;
        Prover& prover = add_prover(tree);
        fragile_ = before || (fragile_ && (std::fetestexcept(FE_UNDERFLOW) || !prover.tame()));
        prover.prove_by_ranges();
    }

    double tolerance() const { return goal.tolerance(); }
    bool closed() const { return goal.closed(); }
    double gap() const { return goal.bound - goal.best; }

    // In a race, only the ways that come near this are worth the cost of pairs.
    double least_single() const {
        double least = INF;
        for (const Way& way : ways_) least = std::min(least, way.single);
        return least;
    }

    // Tries to prove that no model is more than `margin` above the best.
    Verdict attempt(Way& way, double margin, double reach = INF) {
        Prover& prover = *way.prover;
        prover.order() = way.order;
        prover.pairs_below = reach < INF ? 1.2 * least_single() : way.pairs_pay() ? INF : 0;
        double budget = std::max({budget_, 30 * prover.model.tree.work, reach < INF ? 0 : 1.5 * way.work});
        while (true) {
            double level = goal.best + margin;
            Verdict verdict = prover.attempt(level, budget, reach);
            if (verdict == PROVED) goal.prove(level);
            if (verdict != BEATEN) return verdict;
            prover.region.drop_divisors(), prover.region.undo(0), climb(prover.region, goal, 0);
            if (closed()) return PROVED;
        }
    }

    // Spends part of a larger budget on better models, and on a better tree and order.
    void revise() {
        budget_ = std::max(3 * budget_, 0.4 * clock.work);
        Prover& cheapest = provers_[0];
        double end = clock.work + 0.2 * budget_;
        cheapest.reset();
        if (stage_ == 1) {
            for (int row = 0; row < length(query_.tables.rows); row++) cheapest.model.pick(row, CENTRE);
            cheapest.region.admit_settled();
            climb(cheapest.region, goal, 6);
        }
        while (clock.work < end) climb_again(cheapest.region, goal, random_);
        const Tree* ordered = provers_.size() == 1 ? query_.ordered_tree(clock) : nullptr;
        if (ordered && 3 * ordered->work < budget_) add_ordered_prover(*ordered);
        // Until a tree can afford a race, its doubt has to tell whether it is the better one.
        double least = INF;
        for (Way& way : ways_) {
            if (!way.fitted) continue;
            if (!way.raced()) way.order = way.prover->good_order(0.1 * budget_);
            double price = way.prover->doubt * std::pow(way.prover->model.tree.work, 0.4);
            if (price < least) least = price, hope_ = &way;
        }
        if (!hope_->raced()) hope_->prover->study(budget_);
    }

    // Whether a fitted way has come to the same order, and has raced with it.
    bool repeats(const Way& way) const {
        return !way.fitted && std::any_of(ways_.begin(), ways_.end(), [&](const Way& other) {
            return other.fitted && other.raced() && other.prover == way.prover && other.order == way.order;
        });
    }

    // Only a try shows which way does best. The further one lags, the longer it waits for its next.
    void race() {
        vector<Way*> runners;
        for (Way& way : ways_)
            if (way.due <= budget_ || (&way == hope_ && !way.raced() && way.due < 3 * budget_)) runners.push_back(&way);
        std::stable_sort(runners.begin(), runners.end(), [&](Way* a, Way* b) {
            return std::tuple(a->needed, a != hope_, !a->fitted) < std::tuple(b->needed, b != hope_, !b->fitted);
        });
        for (Way* way : runners) {
            if (repeats(*way)) continue;
            way->prover->study(budget_);
            if (way->fitted) way->order = way->prover->good_order(0.1 * budget_);
            double start = clock.work;
            attempt(*way, tolerance(), 40 * tolerance());
            if (closed()) return;
            way->single = way->prover->single, way->needed = way->prover->needed - goal.best;
            way->work = clock.work - start;
            way->due = way->prover->cut_short ? 0 : INF;
            if (way->needed < favourite_->needed) favourite_ = way;
            if (way->needed < 0.7 * gap()) attempt(*way, std::max(1.05 * way->needed, tolerance()));
        }
        for (Way* way : runners)
            if (!way->due)
                way->due = std::max(way->work, budget_) * std::min(60.0, 1.5 * way->needed / favourite_->needed);
    }

    void try_exact_end() {
        if (budget_ < CHEAP) {
            for (Way& way : ways_)
                if (way.fitted && 30 * way.prover->model.tree.work < budget_ && !stuck_at_ && !closed())
                    attempt(way, tolerance());
            return;
        }
        race();
        bool branches_far = favourite_->due == INF && 10 * favourite_->work < budget_;
        if (branches_far && !stuck_at_ && !closed() && std::exchange(tried_exactly_, favourite_) != favourite_)
            attempt(*favourite_, tolerance());
    }

    // Proves ever lower levels, until one is too hard for the budget.
    void descend(Way& way) {
        Prover& prover = *way.prover;
        double shrink = 0.5;
        double margin = way.raced() ? 0.75 * std::min(gap(), way.needed) : 0.5 * std::min(gap(), 4 * prover.doubt);
        for (int failures = 0; !closed() && !exhausted() && failures < 2;) {
            if (margin <= stuck_at_) margin = (stuck_at_ + gap()) / 2;
            if (margin < 3 * tolerance() && !stuck_at_) margin = tolerance();
            double start = clock.work, probes = progress_.probes;
            Verdict verdict = attempt(way, margin);
            double used = (clock.work - start) / budget_, within_reach = 1.05 * (prover.needed - goal.best);
            if (verdict == STUCK) stuck_at_ = margin;
            if (verdict == PROVED) {
                if (failures || (way.raced() && used > 0.4)) return;
                shrink = progress_.probes == probes || used < 0.2 ? 0.4 * shrink : 0.5;
                margin = std::max(shrink, 0.05) * gap();
            } else if (failures++, within_reach < 0.8 * gap()) {
                margin = std::max(within_reach, margin);
            } else if (margin > 0.7 * gap() || (prover.cut_short && within_reach > gap())) {
                return;
            } else {
                margin = 0.75 * gap();
            }
        }
    }
};

}  // namespace

std::unique_ptr<Method> perturbation(Query& query, Goal& goal, Progress& progress, uint64_t seed) {
    return std::make_unique<Perturbation>(query, goal, progress, seed);
}
