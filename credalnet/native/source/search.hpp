// One end of an interval: climbs to a good model, then proves levels ever closer to it.
#pragma once

#include "prover.hpp"
#include "query.hpp"

class Search {
  public:
    Clock clock;
    Goal goal;

    Search(Query& query, Objective objective, double limit, double tolerance, uint64_t seed, Progress& progress)
        : goal{std::move(objective), progress.best, progress.bound, {}}, query_(query), progress_(progress),
          tolerance_(tolerance), random_(seed) {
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
        prover_ = std::make_unique<Prover>(query_.tables, *query_.tree, goal, progress_, clock);
        goal.offer(prover_->model);
        budget_ = 1e5 + 40 * query_.tree->work, gap_ = tolerance_;
    }

    // Goes on until the ends meet or so much work is done. After any stop it can be called again.
    void run(double work) {
        if (!climbed_ && !closed()) prover_->reset(), climb(prover_->region, goal, 0), climbed_ = true;
        while (!finished() && clock.work < work) {
            if (budget_ > 3 * revised_at_ && attempts_) revise();
            double start = clock.work, level = goal.best + gap_;
            Verdict verdict = prover_->attempt(level, budget_);
            attempts_++;
            if (verdict == PROVED) goal.prove(level);
            if (verdict == BEATEN)
                prover_->region.drop_divisors(), prover_->region.undo(0), climb(prover_->region, goal, 0);
            else
                aim(verdict, (clock.work - start) / budget_);
        }
        progress_.work = clock.work, progress_.finished = finished();
    }

    // An attempt that neither climbs nor reports, in a random order and around a random model.
    bool audit(double level, uint64_t seed) {
        if (!prover_) return goal.best <= level;
        Random random(seed);
        Progress unseen{-INF, INF, 0, 0, 0, false};
        Goal own{goal.objective, unseen.best, unseen.bound, goal.choice};
        const Tree* ordered = random.below(2) ? query_.ordered_tree(clock) : nullptr;
        Prover prover(query_.tables, ordered ? *ordered : *query_.tree, own, unseen, clock);
        shake(prover.model, random, random.uniform());
        own.choice = prover.model.choice();
        prover.audit(random);
        return prover.attempt(level, INF) == PROVED || unseen.bound <= level;
    }

  private:
    // Up to this budget, a failure is followed by another try at the exact end.
    static constexpr double CHEAP = 1e8;
    Query& query_;
    Progress& progress_;
    double tolerance_;
    Random random_;
    std::unique_ptr<Prover> prover_;
    double budget_ = 0, gap_ = 0, revised_at_ = 0, stuck_at_ = 0;
    int attempts_ = 0;
    bool climbed_ = false, compared_ = false;

    // Sets how far above the best model the next attempt's level lies, and the work that it may take.
    void aim(Verdict verdict, double spent) {
        double proved = goal.bound - goal.best, within_reach = 1.05 * (prover_->needed - goal.best);
        if (verdict == PROVED) {
            gap_ = proved * (spent < 0.1 ? 0.2 : 0.5);
        } else if (verdict == STUCK) {
            stuck_at_ = gap_, budget_ *= 1.5;
        } else if (within_reach > gap_ && within_reach < 0.7 * proved && budget_ > CHEAP / 10) {
            gap_ = within_reach;
        } else {
            budget_ *= 2.5;
            gap_ = budget_ < CHEAP ? 0 : std::max(0.3 * proved, std::sqrt(gap_ * proved));
            if (budget_ >= CHEAP && gap_ > 0.8 * proved) gap_ = 0.8 * proved;
        }
        if (gap_ <= stuck_at_) gap_ = (stuck_at_ + proved) / 2;
        if (gap_ < 3 * tolerance_ && !stuck_at_) gap_ = tolerance_;
    }

    // Spends part of a larger budget on better models, and on a better tree and order.
    void revise() {
        double end = clock.work + 0.3 * budget_;
        prover_->reset();
        if (!revised_at_) {
            for (int row = 0; row < length(query_.tables.rows); row++) prover_->model.pick(row, CENTRE);
            climb(prover_->region, goal, 6);
        }
        while (clock.work < end) climb_again(prover_->region, goal, random_);
        double doubt = prover_->choose_order(0.1 * budget_);
        const Tree* ordered = compared_ ? nullptr : query_.ordered_tree(clock);
        if (ordered && 20 * ordered->work < budget_) {
            auto other = std::make_unique<Prover>(query_.tables, *ordered, goal, progress_, clock);
            if (other->choose_order(0.1 * budget_) * std::sqrt(ordered->work / query_.tree->work) < doubt)
                prover_ = std::move(other);
            compared_ = true;
        }
        revised_at_ = budget_;
    }
};
