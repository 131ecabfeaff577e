// Variable elimination in which every cell of every message may pick its own vertex of each row.
//
// The messages that hold the objective form the spine. A cell of one is signed, and has an upper bound. All other
// messages are non-negative, and a cell has both bounds. docs/proofs.md has the argument, under "Induction".
#pragma once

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
    void touch(int table) { spoil(step_of_[table]); }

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
            if (step->operation == THROUGH)
                with_run(step->loop.run, [&](auto run) { back_through(*step, run, demands, floors); });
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
    static constexpr int BOXED_VERTEX = -1;
    const Tables& tables_;
    const Objective& objective_;
    const vector<char>& allowed_;
    Clock& clock_;
    double level_;
    vector<int> step_of_;   // by table
    vector<double> point_;  // the entries of the vertex that `choose` took, unless that is listed
    vector<double> least_;  // the entries of a table, each as low as is allowed
    vector<int> order_;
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
        if (step.operation == THROUGH) with_run(step.loop.run, [&](auto run) { compute_through(step, run); });
        if (step.operation == PRODUCT) compute_product(step);
        if (step.operation == EXTREMES) compute_extremes(step);
        if (step.operation == START) {
            for (int at = 0; at < length(step.cells); at++)
                step.cells[at] = {!step.spine ? 1 : objective_.values[at] - (objective_.kind == EVIDENCE ? 0 : level_),
                                  1};
        }
        step.stale = false;
    }

    // What a row gives one context: the entries of a run in the vertex that is best, or worst, for the values.
    struct Taken {
        const double* entries;
        int vertex;
    };

    template <bool Highest>
    static Real end(const Cell& cell) {
        return Highest ? cell.high : cell.low;
    }

    template <bool Highest>
    static bool beats(Real one, Real other) {
        return Highest ? one > other : one < other;
    }

    template <bool Highest, class Run>
    static Real mean(const double* entries, const Cell* values, int step, Run run) {
        Real sum = entries[0] * end<Highest>(values[0]);
        for (int at = 1; at < run; at++) sum += entries[at] * end<Highest>(values[at * step]);
        return sum;
    }

    template <bool Highest, class Run>
    Taken choose(const Table& table, int entry, const Cell* values, int step, Run run) {
        int index = table.row_at.empty() ? -1 : table.row_at[entry];
        if (index < 0) return {&table.centre[entry], -1};
        const Row& row = tables_.rows[index];
        if (row.boxed) return choose_boxed<Highest>(row, entry - row.cell, values, step, run);
        const char* allowed = &allowed_[row.first];
        int offset = entry - row.cell, taken = -1;
        Real best = 0;
        for (int vertex = 0; vertex < row.count; vertex++) {
            if (!allowed[vertex]) continue;
            Real worth = row.mass == 0 ? mean<Highest>(row.vertex(vertex) + offset, values, step, run)
                         : run > 1     ? end<Highest>(values[vertex * step])
                                       : Real(vertex == offset);
            if (taken < 0 || beats<Highest>(worth, best)) best = worth, taken = vertex;
        }
        if (row.mass == 0) return {row.vertex(taken) + offset, taken};
        for (int at = 0; at < run; at++) point_[at] = row.data[offset + at] + (offset + at == taken ? row.mass : 0);
        return {point_.data(), taken};
    }

    template <bool Highest>
    Taken choose_boxed(const Row& row, int offset, const Cell* values, int step, int run) {
        if (run == 1) return {(Highest ? row.upper : row.data) + offset, BOXED_VERTEX};
        auto before = [&](int a, int b) {
            return beats<Highest>(end<Highest>(values[a * step]), end<Highest>(values[b * step]));
        };
        row.write_greedy(before, point_.data(), order_), clock_.spend(10.0 * run);
        return {point_.data(), BOXED_VERTEX};
    }

    template <class Run>
    void compute_through(Step& step, Run run) {
        const Table& table = tables_.tables[step.first];
        const Cell* message = steps[step.second].cells.data();
        Cell* out = step.cells.data();
        int stride = step.loop.step[SECOND];
        bool spine = step.spine;
        point_.resize(std::max<size_t>(point_.size(), run));
        each_cell(step, spine ? 3 : 5, [&](int cell, int entry, int from) {
            const Cell* values = message + from;
            const double* entries = choose<true>(table, entry, values, stride, run).entries;
            out[cell].high = mean<true>(entries, values, stride, run);
            if (!spine) entries = choose<false>(table, entry, values, stride, run).entries;
            out[cell].low = mean<false>(entries, values, stride, run);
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

    void write_least(const Table& table) {
        least_ = table.centre;
        for (int index = table.first_row; index < table.end_row; index++) {
            const Row& row = tables_.rows[index];
            const char* allowed = &allowed_[row.first];
            double* cells = &least_[row.cell];
            if (row.boxed || row.mass > 0) {
                std::copy_n(row.data, row.width, cells);
                if (!row.boxed && std::count(allowed, allowed + row.count, true) == 1)
                    cells[std::find(allowed, allowed + row.count, true) - allowed] += row.mass;
                continue;
            }
            std::fill_n(cells, row.width, 1.0);
            for (int vertex = 0; vertex < row.count; vertex++)
                for (int at = 0; allowed[vertex] && at < row.width; at++)
                    cells[at] = std::min(cells[at], row.vertex(vertex)[at]);
        }
        clock_.spend(4.0 * length(least_));
    }

    template <class Run>
    void back_through(const Step& step, Run run, Demands& demands, bool floors) {
        const Table& table = tables_.tables[step.first];
        if (floors) write_least(table);
        Step& message = steps[step.second];
        Real* slopes = demands.slopes[step.first].data();
        int stride = step.loop.step[SECOND];
        each_cell(step, floors ? 3 : 5, [&](int cell, int entry, int from) {
            auto follow = [&](auto highest, Real weight) {
                if (zero(weight)) return;
                const Cell* values = &message.cells[from];
                Taken taken = floors ? Taken{&least_[entry], -1} : choose<highest>(table, entry, values, stride, run);
                for (int at = 0; at < run; at++) {
                    Cell& onward = message.weights[from + at * stride];
                    (highest ? onward.high : onward.low) += weight * taken.entries[at];
                }
                int index = table.row_at.empty() ? -1 : table.row_at[entry];
                if (index < 0) return;
                if (taken.vertex >= 0) demands.votes[tables_.rows[index].first + taken.vertex] += weight;
                if (!highest) weight = -weight;
                demands.claimed[index] += weight * end<highest>(step.cells[cell]);
                for (int at = 0; at < run; at++) slopes[entry + at] += weight * end<highest>(values[at * stride]);
            };
            follow(std::true_type(), step.weights[cell].high), follow(std::false_type(), step.weights[cell].low);
        });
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
