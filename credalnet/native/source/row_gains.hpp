// Turns the messages beside a table into a bound on each of its vertices' gains.
#pragma once

#include "region.hpp"

// A bound for each vertex, and the down messages that led to it.
struct Pass {
    vector<double> gains;
    vector<int> rows;  // those that it reached
    vector<Message> down;
    vector<Range> factors;  // of an unknown positive number that multiplies each message
    vector<Side> earlier;   // by node
    vector<char> sliced;    // by node: whether its message is zero outside the probe's slice
    std::unique_ptr<double[]> room;

    Pass(const Tables& tables, const Tree& tree)
        : gains(tables.vertex_count),
          down(tree.nodes.size()),
          factors(down.size(), {1, 1}),
          earlier(down.size(), FIRST),
          sliced(down.size()),
          room(room_for(2 * tree.cells)) {
        for (int node : tree.downwards) down[node].cells = &room[2 * tree.nodes[node].offset];
    }
};

class RowGains {
  public:
    explicit RowGains(Region& region)
        : region_(region), model_(region.model), tables_(region.tables), tree_(region.tree) {}

    void by_derivative(Pass& pass, int table) const {
        clear(pass, tables_.tables[table]);
        model_.clock.spend(2.0 * tree_.nodes[table].size + 20);
        pass.down[table].visit([&](auto* cells) {
            region_.each_open_row(table,
                                  [&](int row) { add_gains(pass, row, cells + tables_.rows[row].cell, 1, 1.0); });
        });
    }

    // Takes the differences within a row before it multiplies by the other side, which is common to them.
    void by_rows(Pass& pass, int node, const Loop& own, Message above, Message second) const {
        int leaf = tree_.nodes[node].first, step = own.step[own.reader];
        const Table& table = tables_.tables[leaf];
        double scale = model_.scales[node];
        clear(pass, table);
        (own.reader == ABOVE ? above : second).visit([&](auto* values) {
            (own.reader == ABOVE ? second : above).visit([&](auto* weights) {
                auto runs = [&](auto use) {
                    each_run(own, FIRST, own.reader, third(FIRST, own.reader), model_.clock, use);
                };
                if (!table.spread)
                    return runs([&](int entry, int value, int weight) {
                        int row = table.row_at[entry];
                        if (row >= 0 && region_.left[row] > 1)
                            add_gains(pass, row, values + value, step, weights[weight] * scale);
                    });
                // Most of a search's time goes here, so the vertices that are not allowed are not even skipped.
                double* gains = &pass.gains[tables_.rows[table.first_row].first];
                const int *picks = model_.picks.data(), *left = region_.left.data(), *row_at = table.row_at.data();
                unrolled(table.width, [&](auto width) {
                    runs([=](int entry, int value, int weight) {
                        int row = row_at[entry];
                        if (left[row] > 1)
                            add_spread_gains(gains + entry, values + value, step, width, picks[row], weights[weight]);
                    });
                });
                region_.each_open_row(leaf, [&](int index) {
                    const Row& row = tables_.rows[index];
                    for (int at = 0; at < row.width; at++)
                        gains[row.cell + at] *= at == picks[index] ? 0 : row.mass * scale;
                });
            });
        });
    }

  private:
    Region& region_;
    Model& model_;
    const Tables& tables_;
    const Tree& tree_;

    void clear(Pass& pass, const Table& table) const {
        const Row &first = tables_.rows[table.first_row], &last = tables_.rows[table.end_row - 1];
        std::fill(&pass.gains[first.first], &pass.gains[last.first] + last.count, 0.0);
    }

    // Adds, for each vertex, the most that `weight` times the row's move can give with these values.
    template <class Value, class Weight>
    void add_gains(Pass& pass, int index, const Value* values, int step, Weight weight) const {
        const Row& row = tables_.rows[index];
        const char* allowed = &region_.allowed[row.first];
        double* gains = &pass.gains[row.first];
        int pick = model_.picks[index];
        for (int vertex = 0; vertex < row.count; vertex++) {
            if (!allowed[vertex] || vertex == pick) continue;
            Value change{};
            if (row.mass > 0 || row.boxed) {
                change = values[pick * step] * -1.0, change += values[vertex * step];
                gains[vertex] += row.boxed ? high(change * weight * row.reach(vertex, model_.cells(row)))
                                           : high(change * weight) * row.mass;
                continue;
            }
            const double *to = row.vertex(vertex), *from = row.vertex(pick);
            for (int at = 0; at < row.width; at++) change += values[at * step] * (to[at] - from[at]);
            gains[vertex] += high(change * weight);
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
