// One end of an interval: settles what the signs can, and then gives the methods turns.
#pragma once

#include "evaluator.hpp"
#include "methods.hpp"
#include "signs.hpp"

// What has proved something. credalnet/inference/junction.py has the words.
enum Proof { BY_SIGNS = 1, BY_DIAGRAM = 2, BY_PERTURBATION = 4, BY_INDUCTION = 8, BY_COMBINATION = 16, BY_CONES = 32 };

// Finds a way to evaluate models, and evaluates the one that the signs suggest.
class FirstModel : public Method {
  public:
    FirstModel(Query& query, Goal& goal, Evaluator& evaluator, bool settled)
        : query_(query), goal_(goal), evaluator_(evaluator), choice_(goal.choice), settled_(settled) {}

    bool is_cheap() const { return query_.tree && query_.tree->work <= CHEAP; }

    // Diagrams in each style get ever more steps, for as long as they might beat the tree.
    void advance(double) override {
        if (attempt_ < 0) attempt_ = query_.diagram_attempts++;
        double steps = 3e4 * std::pow(4, attempt_ / STYLES), most = query_.tree ? query_.tree->work / 500 : MOST_STEPS;
        if (!is_cheap() && !query_.has_diagram && steps <= most && Diagram::suits(query_.tables)) {
            try {
                query_.diagram(std::make_unique<Diagram>(query_.tables, query_.targets, attempt_ % STYLES, steps,
                                                         query_.has_diagram, clock));
            } catch (const Failure& failure) {
                if (failure.status != TOO_WIDE) throw;
                attempt_ = -1;
                return;
            }
        }
        evaluator_.diagram = query_.diagram(), evaluator_.tree = query_.tree.get();
        evaluator_.offer(choice_, 0, clock);
        if (evaluator_.able()) conclude();
        done_ = true;
    }

    bool exhausted() const override { return done_; }

  private:
    static constexpr double CHEAP = 2e8, MOST_STEPS = 3.2e7;
    static constexpr int STYLES = 4;
    Query& query_;
    Goal& goal_;
    Evaluator& evaluator_;
    Choice choice_;
    bool settled_, done_ = false;
    int attempt_ = -1;

    void conclude() {
        // Rows at their centres allow all that any model does. Rows that are settled to make it rare may not.
        if (!evaluator_.possible && (goal_.objective.kind != EVIDENCE || goal_.objective.values[0] > 0))
            throw Failure{IMPOSSIBLE};
        if (settled_) goal_.prove(goal_.best);
    }
};

class Search {
  public:
    Clock clock;
    Goal goal;

    Search(Query& query, Objective objective, double limit, Resolution resolution, uint64_t seed, Progress& progress)
        : goal{std::move(objective), resolution, progress.best, progress.bound, query.tables.centre(), {}},
          query_(query),
          progress_(progress),
          evaluator_(query, goal),
          seed_(seed) {
        progress = {-INF, limit, 0, 0, 0, false, 0};
    }

    // With a first model, unless that would take long.
    void begin() {
        Signs signs(query_.tables, query_.targets, goal.objective, goal.choice, clock);
        if (signs.open_rows < length(query_.tables.rows))
            goal.settled = signs.settled, goal.choice = signs.choice, progress_.provers |= BY_SIGNS;
        auto first = std::make_unique<FirstModel>(query_, goal, evaluator_, !signs.open_rows);
        if (first->is_cheap()) first->clock.follow(clock), first->advance(0);
        turns_[0].method = std::move(first), turns_[0].started = true;
        settled_ = !signs.open_rows, progress_.finished = goal.closed();
    }

    // Ascends from the model in which each variable with a state from 0 up has that vertex in its rows.
    void suggest(const int* states) {
        const Tables& tables = query_.tables;
        Choice choice = goal.choice;
        for (int row = 0; row < length(tables.rows); row++)
            if (int state = states[tables.tables[tables.rows[row].table].variable]; state >= 0)
                choice.picks[row] = state;
        evaluator_.offer(choice, 20, clock), progress_.finished = goal.closed();
    }

    // Goes on until the ends meet or so much work is done. After any stop it can be called again.
    void run(double work) {
        while (!goal.closed() && progress_.work < work) {
            Turn* next = nullptr;
            for (Turn& turn : turns_)
                if (is_ready(turn) && (!next || due(turn) < due(*next))) next = &turn;
            if (!next) {
                progress_.finished = true;
                return;
            }
            take(*next);
        }
        progress_.finished = goal.closed();
    }

    bool audit(double level, uint64_t seed) {
        if (settled_) return goal.best <= level;
        bool proved = false;
        for (Turn& turn : turns_)
            if (start(turn)) turn.method->clock.follow(clock), proved |= turn.method->audit(level, seed);
        return proved;
    }

  private:
    struct Turn {
        Proof proof;
        double first;      // a head start for the others, in work
        double shares[2];  // of the work, beside the leader's 1: on narrow sets and on wide ones
        std::unique_ptr<Method> method = nullptr;
        bool started = false;
        double used = 0;
    };
    static constexpr double NARROW = 0.11;  // the mean width of the sets
    Query& query_;
    Progress& progress_;
    Evaluator evaluator_;
    uint64_t seed_;
    bool wide_ = query_.tables.mean_width() > NARROW;
    Turn turns_[5] = {{BY_DIAGRAM, 0, {10, 10}},
                      {BY_PERTURBATION, wide_ ? 3e6 : 0, {0.6, 0.1}},
                      {BY_INDUCTION, wide_ ? 0 : 1e5, {0.3, 0.6}},
                      {BY_COMBINATION, wide_ ? 1.0 : 1e6, {0.05, 0.6}},
                      {BY_CONES, 1e6, {1, 1}}};
    const Turn* leader_ = nullptr;  // the last to narrow the gap
    bool settled_ = false;

    double due(const Turn& turn) const {
        double least = turn.proof == BY_COMBINATION && wide_ ? 0.15 : 1;  // on a small network it mostly ends soon
        double lag = turn.method && goal.best > -INF ? std::clamp(turn.method->lag() / 2, least, 4.0) : 1;
        return turn.first + turn.used / (&turn == leader_ ? 1 : turn.shares[wide_] / lag);
    }

    bool is_ready(const Turn& turn) const {
        if (turn.started) return turn.method && !turn.method->exhausted();
        return turn.proof != BY_PERTURBATION || (query_.searchable && goal.best > -INF);
    }

    bool start(Turn& turn) {
        if (!std::exchange(turn.started, true))
            turn.method = turn.proof == BY_PERTURBATION  ? perturbation(query_, goal, progress_, seed_)
                          : turn.proof == BY_INDUCTION   ? induction(query_, goal, evaluator_, progress_, seed_, false)
                          : turn.proof == BY_COMBINATION ? combination(query_, goal)
                                                         : cones(query_, goal);
        return bool(turn.method);
    }

    void take(Turn& turn) {
        if (!start(turn)) return;
        Clock& own = turn.method->clock;
        double before = own.work, bound = goal.bound, gap = goal.gap();
        auto account = [&] {
            double used = own.work - before;
            turn.used += used;
            if (turns_[0].method->exhausted()) progress_.work += used;  // a first model comes before any limit on work
            if (goal.bound < bound && (turn.proof != BY_DIAGRAM || evaluator_.diagram)) progress_.provers |= turn.proof;
            if (bound - goal.bound > 0.002 * gap) leader_ = &turn;
        };
        own.follow(clock);
        try {
            turn.method->advance((turn.proof == BY_COMBINATION ? 2 : 1.3) * before +
                                 (turn.proof == BY_COMBINATION ? 3e5 : 2e4));
        } catch (const Failure& failure) {
            account();
            if (failure.status != OUT_OF_RANGE) throw;
            turn.method = turn.proof == BY_INDUCTION      ? induction(query_, goal, evaluator_, progress_, seed_, true)
                          : turn.proof == BY_PERTURBATION ? restarts(query_, goal, evaluator_, seed_)
                                                          : nullptr;
            return;
        }
        account(), goal.climbed = goal.best > -INF;
    }
};
