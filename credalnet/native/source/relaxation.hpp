// Variable elimination in which every cell of every message may pick its own vertex of each row.
//
// The messages that hold the objective form the spine. A cell of one is signed, and has an upper bound. All other
// messages are non-negative, and a cell has both bounds. docs/proofs.md has the argument, under "Induction".
#pragma once

#include "contexts.hpp"
#include "goal.hpp"
#include "messages.hpp"

template <class Real>
class Relaxation {
  public:
    // On the spine, `low` is instead the mass: how fast `high` falls as the level rises.
    struct Cell {
        Real high = 0, low = 0;
    };

    enum Operation {
        START,    // the objective, or off the spine the number 1
        THROUGH,  // a table times a message, summed over the table's variable if that is wanted no more
        PRODUCT,  // of two messages, of which only the first may be on the spine
        EXTREMES  // over the states of the variables that a message drops
    };

    struct Step {
        Operation operation;
        bool spine;
        Scope scope;
        int first = -1, second = -1;  // a table and a step for THROUGH; else steps
        int user = -1;
        bool stale = true;
        bool blurred = false;  // a variable was dropped on the way, so a cell may stand for several numbers
        Loop loop = {};
        vector<Cell> cells = {};
        vector<Cell> weights = {};  // the bound's derivatives in `high`, and minus those in `low`
        Limited entries = {};       // of THROUGH
    };

    // What the last bound took from the rows, to first order.
    struct Demands {
        vector<vector<Real>> slopes;  // by table and cell: the derivative if all contexts had to agree
        vector<Real> claimed;         // by row: what its contexts got, each from its own vertex
        vector<Real> votes;           // by vertex: the weight of the contexts that took it
        Real torn = 0;                // what cells lose for certain, as they cannot be at both their bounds
    };

    vector<Step> steps;
    double work = 0, cells = 0;  // of one pass
    bool lossy = false;          // whether a variable was dropped, so that even one model has a gap

    // `allowed` has a flag for each vertex. Step 0 is the objective, and step 1 the number 1.
    Relaxation(const Tables& tables, const Scope& targets, const Objective& objective, const vector<char>& allowed,
               double level, Clock& clock)
        : tables_(tables),
          objective_(objective),
          allowed_(allowed),
          clock_(clock),
          level_(level),
          step_of_(tables.tables.size(), -1) {
        add({START, true, targets}, {}, {}), add({START, false, {}}, {}, {});
    }

    // Each of these makes a step, computes it, and returns its number. `summed` is a variable, or -1.
    int through(int table, int message, int summed) {
        const Scope& own = tables_.tables[table].scope;
        step_of_[table] = length(steps);
        Step step{THROUGH, steps[message].spine, united(steps[message].scope, own, summed), table, message};
        return add(std::move(step), own, steps[message].scope, summed);
    }

    int product(int first, int second, int summed) {
        if (steps[second].spine) std::swap(first, second);
        Step step{PRODUCT, steps[first].spine, united(steps[first].scope, steps[second].scope, summed), first, second};
        return add(std::move(step), steps[first].scope, steps[second].scope, summed);
    }

    int extremes(int message, Scope kept) {
        lossy = true;
        return add({EXTREMES, steps[message].spine, std::move(kept), message}, steps[message].scope, {});
    }

    // Call it when the allowed vertices of a table's row change.
    void touch(int table) {
        if (step_of_[table] >= 0) steps[step_of_[table]].entries.stale = true;
        spoil(step_of_[table]);
    }

    // No allowed model has weighted totals above its `high`.
    Cell bound(double level) {
        if (level != level_) level_ = level, spoil(0);
        for (Step& step : steps)
            if (step.stale) compute(step);
        clock_.spend(double(steps.size()));
        return steps.back().cells[0];
    }

    // The reverse pass of the last bound. With `floors` a weight is not the derivative, but one that the cell's
    // shortfall from its bound has at least, in every allowed model.
    void differentiate(Demands& demands, bool floors) {
        demands.slopes.resize(tables_.tables.size());
        for (int table = 0; table < length(tables_.tables); table++)
            demands.slopes[table].assign(tables_.tables[table].row_at.size(), 0);
        demands.claimed.assign(tables_.rows.size(), 0), demands.votes.assign(tables_.vertex_count, 0);
        demands.torn = 0;
        for (Step& step : steps) step.weights.assign(step.cells.size(), {});
        clock_.spend(cells + 2.0 * tables_.vertex_count);
        steps.back().weights[0].high = 1;
        for (auto step = steps.rbegin(); step != steps.rend(); step++) {
            if (floors && !step->spine && !step->blurred) tear(*step, demands);
            auto back = [&](auto run, auto chooser) { back_through(*step, run, demands, chooser); };
            if (step->operation == THROUGH && floors)
                with_run(step->loop.run, [&](auto run) { back(run, Least{step->entries.least.data()}); });
            if (step->operation == THROUGH && !floors) with_chooser(*step, back);
            if (step->operation == PRODUCT) back_product(*step, floors);
            if (step->operation == EXTREMES && !floors) back_extremes(*step);
        }
    }

    // What the bound loses if all contexts of a row, which is not boxed, have to take this vertex.
    Real loss(const Demands& demands, int index, int vertex) const {
        const Row& row = tables_.rows[index];
        const Real* slopes = &demands.slopes[row.table][row.cell];
        const double* entries = row.mass > 0 ? row.data : row.vertex(vertex);
        Real worth = row.mass > 0 ? row.mass * slopes[vertex] : 0;
        for (int at = 0; at < row.width; at++) worth += entries[at] * slopes[at];
        return demands.claimed[index] - worth;
    }

  private:
    const Tables& tables_;
    const Objective& objective_;
    const vector<char>& allowed_;
    Clock& clock_;
    double level_;
    vector<int> step_of_;  // by table
    vector<Axis> axes_;

    // Only doubles are worth the code for each length.
    template <class Use>
    static void with_run(int run, Use use) {
        if constexpr (std::is_same_v<Real, double>)
            unrolled(run, use);
        else
            use(run);
    }

    static Scope united(Scope scope, const Scope& other, int summed) {
        for (int variable : other)
            if (!std::count(scope.begin(), scope.end(), variable)) scope.push_back(variable);
        scope.erase(std::remove(scope.begin(), scope.end(), summed), scope.end());
        return scope;
    }

    int add(Step step, const Scope& first, const Scope& second, int summed = -1) {
        axes_.clear();
        if (summed >= 0) axes_.push_back({summed, tables_.sizes[summed], {0, 0, 0}});
        const Scope* scopes[3] = {&step.scope, &first, &second};
        for (int side = 0; side < 3; side++) step.loop.size[side] = add_axes(axes_, side, *scopes[side], tables_.sizes);
        // A run is the sum over one variable, or else one cell.
        if (summed >= 0) step.loop.run = axes_[0].size, std::copy_n(axes_[0].step, 3, step.loop.step);
        step.loop.list(axes_.data() + (summed >= 0), axes_.data() + axes_.size(), 256);
        step.cells.resize(step.loop.size[ABOVE]);
        step.blurred = step.operation == EXTREMES;
        for (int input : {step.operation == THROUGH ? -1 : step.first, step.second})
            if (input >= 0) steps[input].user = length(steps), step.blurred |= steps[input].blurred;
        double before = clock_.work;
        compute(step);
        work += clock_.work - before, cells += step.loop.size[ABOVE];
        clock_.spend(600 + 3.0 * step.loop.size[ABOVE]);
        steps.push_back(std::move(step));
        return length(steps) - 1;
    }

    void spoil(int step) {
        for (; step >= 0 && !steps[step].stale; step = steps[step].user) steps[step].stale = true;
    }

    template <class Use>
    void each_cell(const Step& step, double cost, Use use) {
        each_run(step.loop, ABOVE, FIRST, SECOND, clock_, use);
        clock_.spend(20 + cost * step.loop.run * step.loop.size[ABOVE]);
    }

    void compute(Step& step) {
        if (step.operation == THROUGH) {
            step.entries.refresh(tables_, step.first, allowed_, clock_);
            with_chooser(step, [&](auto run, auto chooser) { compute_through(step, run, chooser); });
        }
        if (step.operation == PRODUCT) compute_product(step);
        if (step.operation == EXTREMES) compute_extremes(step);
        if (step.operation == START) {
            for (int at = 0; at < length(step.cells); at++)
                step.cells[at] = {!step.spine ? 1 : objective_.values[at] - (objective_.kind == EVIDENCE ? 0 : level_),
                                  1};
        }
        step.stale = false;
    }

    template <class Use>
    void with_chooser(const Step& step, Use use) {
        if (step.entries.spread && step.loop.run > 1)
            with_run(step.loop.run,
                     [&](auto run) { use(run, Spreading{step.entries.least.data(), step.entries.free.data()}); });
        else
            use(step.loop.run, Choosing{tables_, tables_.tables[step.first], allowed_, clock_});
    }

    template <class Run, class Chooser>
    void compute_through(Step& step, Run run, Chooser chooser) {
        const Cell* message = steps[step.second].cells.data();
        Cell* out = step.cells.data();
        int stride = step.loop.step[SECOND];
        bool spine = step.spine;
        each_cell(step, (spine ? 1 : 2) * Chooser::COST, [=](int cell, int entry, int from) mutable {
            Strided highs{&Cell::high, message + from, stride, run}, lows{&Cell::low, message + from, stride, run};
            Taken taken = chooser.take(std::greater(), entry, highs);
            Real high = taken.mean(highs);
            out[cell] = {high, (spine ? taken : chooser.take(std::less(), entry, lows)).mean(lows)};
        });
    }

    // A cell's shortfalls from its two bounds add up to their distance.
    void tear(Step& step, Demands& demands) {
        for (int at = 0; at < length(step.cells); at++) {
            Cell& weight = step.weights[at];
            Real both = std::min(weight.high, weight.low);
            demands.torn += both * (step.cells[at].high - step.cells[at].low);
            weight = {weight.high - both, weight.low - both};
        }
    }

    template <class Run, class Chooser>
    void back_through(const Step& step, Run run, Demands& demands, Chooser chooser) {
        const Table& table = tables_.tables[step.first];
        const Cell *message = steps[step.second].cells.data(), *weights = step.weights.data(), *own = step.cells.data();
        Cell* onward = steps[step.second].weights.data();
        Real *slopes = demands.slopes[step.first].data(), *claimed = demands.claimed.data(),
             *votes = demands.votes.data();
        const int *row_at = table.row_at.empty() ? nullptr : table.row_at.data(), stride = step.loop.step[SECOND];
        const Row* rows = tables_.rows.data();
        auto follow = [&](auto beats) {
            // Copies, as the compiler would load whatever is behind a reference anew for each cell.
            each_cell(step, Chooser::COST, [=](int cell, int entry, int from) mutable {
                constexpr auto end = decltype(beats)()(1, 0) ? &Cell::high : &Cell::low;
                Real weight = weights[cell].*end;
                if (Chooser::COST > 1 && zero(weight)) return;
                Strided values{end, message + from, stride, run};
                Taken taken = chooser.take(beats, entry, values);
                for (int at = 0; at < run; at++) onward[from + at * stride].*end += weight * taken.entries[at];
                if (taken.spreads) onward[from + taken.vertex * stride].*end += weight * taken.mass;
                int index = row_at ? row_at[entry] : -1;
                if (index < 0) return;
                if (taken.vertex >= 0) votes[rows[index].first + taken.vertex] += weight;
                if (end == &Cell::low) weight = -weight;
                claimed[index] += weight * (own[cell].*end);
                for (int at = 0; at < run; at++) slopes[entry + at] += weight * values[at];
            });
        };
        follow(std::greater());
        if (!step.spine) follow(std::less());
    }

    void compute_product(Step& step) {
        const Cell *first = steps[step.first].cells.data(), *second = steps[step.second].cells.data();
        const Loop& loop = step.loop;
        each_cell(step, 1, [&](int cell, int a, int b) {
            Cell sum;
            for (int at = 0; at < loop.run; at++, a += loop.step[FIRST], b += loop.step[SECOND]) {
                Real factor = first[a].high < Real(0) ? second[b].low : second[b].high;
                sum.high += first[a].high * factor, sum.low += first[a].low * (step.spine ? factor : second[b].low);
            }
            step.cells[cell] = sum;
        });
    }

    void back_product(const Step& step, bool floors) {
        Step &first = steps[step.first], &second = steps[step.second];
        const Loop& loop = step.loop;
        each_cell(step, 2, [&](int cell, int a, int b) {
            Cell weight = step.weights[cell];
            for (int at = 0; at < loop.run; at++, a += loop.step[FIRST], b += loop.step[SECOND]) {
                Cell left = first.cells[a], right = second.cells[b];
                if (left.high < Real(0)) {
                    first.weights[a].high += weight.high * right.low, second.weights[b].low += weight.high * -left.high;
                    continue;
                }
                first.weights[a].high += weight.high * (floors ? right.low : right.high),
                    second.weights[b].high += weight.high * left.high;
                if (step.spine) continue;
                // A product of two zeros has no derivative, but a model must keep one of them.
                first.weights[a].low +=
                    weight.low * (!floors && zero(left.low) && zero(right.low) ? right.high : right.low);
                second.weights[b].low += weight.low * left.low;
            }
        });
    }

    void compute_extremes(Step& step) {
        const Cell* message = steps[step.first].cells.data();
        vector<char> seen(step.cells.size());
        each_cell(step, 4, [&](int cell, int from, int) {
            Cell &out = step.cells[cell], own = message[from];
            if (!std::exchange(seen[cell], true)) out = own;
            if (!step.spine) out = {std::max(out.high, own.high), std::min(out.low, own.low)};
            if (step.spine && own.high > out.high) out = own;
        });
    }

    void back_extremes(Step& step) {
        Step& message = steps[step.first];
        each_cell(step, 4, [&](int cell, int from, int) {
            Cell out = step.cells[cell], own = message.cells[from];
            if (!(own.high < out.high)) message.weights[from].high += std::exchange(step.weights[cell].high, 0);
            if (!(own.low > out.low)) message.weights[from].low += std::exchange(step.weights[cell].low, 0);
        });
    }
};
