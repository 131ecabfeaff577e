// One end of an interval: climbs to a good model, then proves levels ever closer to it.
#pragma once

#include <cfenv>
#include <utility>

#include "prover.hpp"
#include "query.hpp"

class Search {
  public:
    Clock clock;
    Goal goal;
    bool fragile = false;  // whether an underflow would void the result

    Search(Query& query, Objective objective, double limit, double tolerance, uint64_t seed, Progress& progress)
        : goal{std::move(objective), progress.best, progress.bound, {}},
          query_(query),
          progress_(progress),
          tolerance_(tolerance),
          random_(seed) {
        progress = {-INF, limit, 0, 0, 0, false};
    }

    bool closed() const { return goal.bound <= goal.best + 1.001 * tolerance_; }

    // Whether more time would be of no use.
    bool finished() const { return closed() || goal.bound - goal.best < 1.02 * stuck_at_; }

    // The first model.
    void begin() {
        if (query_.tables.rows.empty()) {
            Model model(query_.tables, *query_.tree, clock);
            goal.prove(goal.offer(model)), progress_.finished = true;
            return;
        }
        goal.offer(add_prover(*query_.tree).model);
        fragile = goal.objective.kind == POSTERIOR;
        budget_ = 1e5 + 20 * query_.tree->work;
    }

    // Goes on until the ends meet or so much work is done. After any stop it can be called again.
    void run(double work) {
        while (!finished() && clock.work < work) {
            if (stage_ == 0) {
                if (!surveyed_) survey();
                provers_[0]->reset(), climb(provers_[0]->region, goal, 0);
                attempt(*provers_[0], tolerance_);
            } else if (stage_ % 2) {
                revise();
            } else {
                descend();
            }
            stage_++;
            // An easy end deserves more digits than exactness asks for.
            if (closed() && clock.work < 1e6 && goal.bound > goal.best + FINE) attempt(*provers_[0], FINE);
        }
        progress_.work = clock.work, progress_.finished = finished();
    }

    // An attempt that neither climbs nor reports, in a random order and around a random model.
    bool audit(double level, uint64_t seed) {
        if (provers_.empty()) return goal.best <= level;
        Random random(seed);
        Progress unseen{-INF, INF, 0, 0, 0, false};
        Goal own{goal.objective, unseen.best, unseen.bound, goal.choice};
        const Tree* ordered = random.below(2) ? query_.ordered_tree(clock) : nullptr;
        Prover prover(query_.tables, ordered ? *ordered : *query_.tree, own, unseen, clock);
        shake(prover.model, random, random.uniform());
        own.choice = prover.model.choice();
        prover.prove_by_ranges(), prover.audit(random);
        return prover.attempt(level, INF) == PROVED || unseen.bound <= level;
    }

  private:
    // Up to this budget every tree gets a try at the exact end, as the doubt says little about how it branches.
    static constexpr double CHEAP = 3e7;
    static constexpr double FINE = 1e-11;
    Query& query_;
    Progress& progress_;
    double tolerance_;
    Random random_;
    vector<std::unique_ptr<Prover>> provers_;  // the first has the cheapest tree
    Prover *favourite_ = nullptr, *tried_exactly_ = nullptr;
    double budget_ = 0;    // of one attempt
    double stuck_at_ = 0;  // a gap that no budget can close
    int stage_ = 0;
    bool surveyed_ = false;
    bool proven_ = false;  // whether the favourite has beaten the other tree

    Prover& add_prover(const Tree& tree) {
        return *provers_.emplace_back(std::make_unique<Prover>(query_.tables, tree, goal, progress_, clock));
    }

    // One pass of ranges gives a first bound, however short the time.
    void survey() {
        provers_[0]->prove_by_ranges();
        fragile = fragile && !provers_[0]->tame(), surveyed_ = true;
    }

    void add_ordered_prover(const Tree& tree) {
        bool before = fragile;
        if (!before) std::feclearexcept(FE_UNDERFLOW);
        fragile = goal.objective.kind == POSTERIOR;
        Prover& prover = add_prover(tree);
        fragile = before || (fragile && (std::fetestexcept(FE_UNDERFLOW) || !prover.tame()));
        prover.prove_by_ranges();
    }

    // Tries to prove that no model is more than `gap` above the best.
    Verdict attempt(Prover& prover, double gap) {
        while (true) {
            double level = goal.best + gap;
            Verdict verdict = prover.attempt(level, std::max(budget_, 30 * prover.model.tree.work));
            if (verdict == PROVED) goal.prove(level);
            if (verdict != BEATEN) return verdict;
            prover.region.drop_divisors(), prover.region.undo(0), climb(prover.region, goal, 0);
            if (closed()) return PROVED;
        }
    }

    // Spends part of a larger budget on better models, and on a better tree and order.
    void revise() {
        budget_ *= 3;
        Prover& cheapest = *provers_[0];
        double end = clock.work + 0.2 * budget_;
        cheapest.reset();
        if (stage_ == 1) {
            for (int row = 0; row < length(query_.tables.rows); row++) cheapest.model.pick(row, CENTRE);
            climb(cheapest.region, goal, 6);
        }
        while (clock.work < end) climb_again(cheapest.region, goal, random_);
        const Tree* ordered = provers_.size() == 1 ? query_.ordered_tree(clock) : nullptr;
        if (ordered && 3 * ordered->work < budget_) add_ordered_prover(*ordered);
        double least = INF;
        for (auto& prover : provers_) {
            double doubt = prover->choose_order(0.1 * budget_);
            double price = doubt * std::pow(prover->model.tree.work, 0.4);
            if (!proven_ && (!favourite_ || price < least)) least = price, favourite_ = prover.get();
        }
        favourite_->study(budget_);
    }

    // Proves ever lower levels, until one is too hard for the budget.
    void descend() {
        for (auto& prover : provers_) {
            bool due = budget_ < CHEAP
                           ? 30 * prover->model.tree.work < budget_
                           : prover.get() == favourite_ && std::exchange(tried_exactly_, favourite_) != favourite_;
            if (due && !stuck_at_ && attempt(*prover, tolerance_) == PROVED) return;
        }
        if (budget_ < CHEAP / 10) return;
        double shrink = 0.5, gap = shrink * std::min(goal.bound - goal.best, 4 * favourite_->doubt);
        for (int failures = 0; !finished() && failures < 2;) {
            if (gap <= stuck_at_) gap = (stuck_at_ + goal.bound - goal.best) / 2;
            if (gap < 3 * tolerance_ && !stuck_at_) gap = tolerance_;
            double start = clock.work, probes = progress_.probes;
            Verdict verdict = attempt(*favourite_, gap);
            Prover* other = provers_[favourite_ == provers_[0].get() ? provers_.size() - 1 : 0].get();
            if (verdict == UNDECIDED && !failures && other != favourite_ && 300 * other->model.tree.work < budget_ &&
                attempt(*other, gap) == PROVED)
                verdict = PROVED, favourite_ = other, proven_ = true;
            double proved = goal.bound - goal.best, within_reach = 1.05 * (favourite_->needed - goal.best);
            if (verdict == STUCK) stuck_at_ = gap;
            if (verdict == PROVED) {
                if (failures) return;
                shrink = progress_.probes == probes || clock.work - start < 0.2 * budget_ ? 0.4 * shrink : 0.5;
                gap = std::max(shrink, 0.05) * proved;
            } else if (failures++, within_reach < 0.8 * proved) {
                gap = std::max(within_reach, gap);
            } else {
                gap = 0.75 * proved;
            }
        }
    }
};
