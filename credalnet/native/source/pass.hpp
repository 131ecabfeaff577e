// Turns the messages beside a table into a bound on each of its vertices' gains.
#pragma once

#include <cstdlib>

#include "region.hpp"

// A bound for each vertex of the rows that it reached, and the down messages that led to it.
class Pass {
  public:
    Region& region;
    vector<double> gains;
    vector<int> rows;
    vector<Message> down;   // all zero at first
    vector<Range> factors;  // of an unknown positive number that multiplies each message
    vector<Side> earlier;   // by node

    explicit Pass(Region& region)
        : region(region),
          gains(region.tables.vertex_count),
          down(region.tree.nodes.size()),
          factors(down.size(), {1, 1}),
          earlier(down.size(), FIRST),
          model_(region.model),
          tables_(region.tables),
          reached_(tables_.rows.size()),
          room_(static_cast<double*>(std::calloc(2 * region.tree.cells, sizeof(double))), std::free) {
        if (!room_) throw std::bad_alloc();
        for (int node : region.tree.downwards) down[node].cells = &room_[2 * region.tree.nodes[node].offset];
    }

    // A row's largest gain. That of the model's own vertex is zero.
    double most(int row) const {
        return most(row, [&](int number) { return gains[number]; });
    }

    template <class Gain>
    double most(int row, Gain gain) const {
        double found = 0;
        bool boxed = tables_.rows[row].boxed;
        region.each_vertex(row, [&](int, int number) { found = std::max(found, gain(number) + (boxed ? found : 0)); });
        return found;
    }

    double total() const {
        double sum = 0;
        for (int row : rows) sum += most(row);
        model_.clock.spend(5.0 * length(rows));
        return sum;
    }

  protected:
    void forget_rows() {
        for (int row : rows) reached_[row] = false;
        rows.clear();
    }

    // For the rows that have one of these cells, or else for all.
    void by_derivative(int table, Range factor, const vector<int>* cells = nullptr) {
        int before = length(rows);
        auto consider = [&](int row) { row >= 0 && region.left[row] > 1 && reach(row); };
        if (cells)
            for (int cell : *cells) consider(tables_.tables[table].row_at[cell]);
        else
            region.each_open_row(table, consider);
        down[table].visit([&](auto* values) {
            for (int at = before; at < length(rows); at++)
                add_gains(rows[at], values + tables_.rows[rows[at]].cell, 1, 1.0);
        });
        finish(table, before, factor);
    }

    // Takes the differences within a row before it multiplies by the other side, which is common to them.
    void by_rows(int node, const Loop& own, Message above, Message second, Range factor) {
        int leaf = region.tree.nodes[node].first, step = own.step[own.reader], before = length(rows);
        const Table& table = tables_.tables[leaf];
        const int *picks = model_.picks.data(), *left = region.left.data(), *row_at = table.row_at.data();
        (own.reader == ABOVE ? above : second).visit([&](auto* values) {
            (own.reader == ABOVE ? second : above).visit([&](auto* weights) {
                auto runs = [&](auto use) {
                    each_run(own, FIRST, own.reader, third(FIRST, own.reader), model_.clock,
                             [=](int entry, int value, int weight) {
                                 int row = row_at[entry];
                                 if (row < 0 || left[row] == 1 || zero(weights[weight])) return;
                                 reach(row), use(row, entry, values + value, weights[weight]);
                             });
                };
                if (!table.spread)
                    return runs([=](int row, int, auto* cells, auto weight) { add_gains(row, cells, step, weight); });
                // Most of a search's time goes here, so the vertices that are not allowed are not even skipped.
                double* own_gains = &gains[tables_.rows[table.first_row].first];
                unrolled(table.width, [&](auto width) {
                    runs([=](int row, int entry, auto* cells, auto weight) {
                        add_spread_gains(own_gains + entry, cells, step, width, picks[row], weight);
                    });
                });
            });
        });
        finish(leaf, before, factor, model_.scales[node]);
    }

    // With u the undivided message and c its divisor, d.(u/c - u*) = (d - (d.u*) weights).(u - u*) / c.
    void divide(int node, Range factor) {
        const Divisor& divisor = region.divisors[node];
        factors[node] = factor;
        if (divisor.weights.empty()) return;
        factors[node] = factor * divisor.inverse;
        down[node].visit([&](auto* cells) {
            std::decay_t<decltype(*cells)> common{};
            for (int at = 0; at < length(divisor.weights); at++) common += cells[at] * model_.up(node).cells[at];
            for (int at = 0; at < length(divisor.weights); at++) cells[at] += common * -divisor.weights[at];
        });
    }

    // Returns whether it is new.
    bool reach(int row) {
        if (reached_[row]) return false;
        std::fill_n(&gains[tables_.rows[row].first], tables_.rows[row].count, 0.0);
        return rows.push_back(row), reached_[row] = true;
    }

  private:
    Model& model_;
    const Tables& tables_;
    vector<char> reached_;  // by row
    std::unique_ptr<double[], void (*)(void*)> room_;

    // Multiplies the gains of a table's rows, which were listed last, by all that their sums have in common.
    void finish(int table, int first, Range factor, double scale = 1) {
        factors[table] = factor;
        model_.clock.spend(20 + (length(rows) - first) * (6.0 + 2 * tables_.tables[table].width));
        for (int at = first; at < length(rows); at++) {
            const Row& row = tables_.rows[rows[at]];
            Range common = factor * (row.mass > 0 ? row.mass * scale : scale);
            double* own = &gains[row.first];
            for (int vertex = 0; vertex < row.count; vertex++) own[vertex] = high(own[vertex] * common);
            own[model_.picks[rows[at]]] = 0;
        }
    }

    // Adds, for each vertex, the most that `weight` times the row's move can give with these values. A spread row's
    // mass is left out.
    template <class Value, class Weight>
    void add_gains(int index, const Value* values, int step, Weight weight) {
        const Row& row = tables_.rows[index];
        const char* allowed = &region.allowed[row.first];
        double* own = &gains[row.first];
        int pick = model_.picks[index];
        if (row.mass > 0) return add_spread_gains(own, values, step, row.width, pick, weight);
        for (int vertex = 0; vertex < row.count; vertex++) {
            if (!allowed[vertex] || vertex == pick) continue;
            Value change{};
            if (row.boxed) {
                change = values[pick * step] * -1.0, change += values[vertex * step];
                own[vertex] += high(change * weight * row.reach(vertex, model_.cells(row)));
                continue;
            }
            const double *to = row.vertex(vertex), *from = row.vertex(pick);
            for (int at = 0; at < row.width; at++) change += values[at * step] * (to[at] - from[at]);
            own[vertex] += high(change * weight);
        }
    }

    template <class Value, class Width, class Weight>
    static void add_spread_gains(double* __restrict gains, const Value* values, int step, Width width, int pick,
                                 Weight weight) {
        Value lost = values[pick * step] * -1.0;
        auto gain = [=](Value change) { return change += lost, high(change * weight); };
        if (step == 1)
            for (int at = 0; at < width; at++) gains[at] += gain(values[at]);
        else
            for (int at = 0; at < width; at++) gains[at] += gain(values[at * step]);
    }
};
