// Bounds on what the weighted totals gain when one row leaves the model's vertex for another.
//
// Put the tables in an order, by saying which child of each node comes first. The difference between any model
// and this one is then a sum of one term a row: the gain of that row's move, with the earlier tables as in this
// model and the later ones as in the other. `in_turn` bounds these terms, so their sum bounds all models, and is
// zero if no row is in doubt. `alone` bounds a gain whatever all other tables are, so a vertex that gains
// nothing there is never needed.
#pragma once

#include "region.hpp"

// A bound for each vertex, and the down messages that led to it.
struct Pass {
    vector<double> gains;
    vector<int> rows;  // those that it reached
    vector<Message> down;
    vector<Range> factors;  // of an unknown positive number that multiplies each message
    vector<Side> earlier;   // by node
    std::unique_ptr<double[]> room;

    Pass(const Tables& tables, const Tree& tree)
        : gains(tables.vertex_count),
          down(tree.nodes.size()),
          factors(down.size(), {1, 1}),
          earlier(down.size(), FIRST),
          room(room_for(2 * tree.cells)) {
        for (int node : tree.downwards) down[node].cells = &room[2 * tree.nodes[node].offset];
    }
};

class Gains {
  public:
    Region& region;
    Pass main, probed;

    explicit Gains(Region& region)
        : region(region),
          main(region.tables, region.tree),
          probed(region.tables, region.tree),
          model_(region.model),
          tables_(region.tables),
          tree_(region.tree) {}

    void in_turn(const vector<double>& weights) { region.totals(), in_turn(tree_.root, weights, 1); }

    // For `sign` times the product of the weights and a node's up message, which must be up to date.
    void in_turn(int node, const vector<double>& weights, double sign) {
        start(main, node, weights, sign);
        descend(main, node);
    }

    // `settle(row)` may forbid vertices at once, which narrows the bounds for the tables after it.
    template <class Settle>
    void alone(const vector<double>& weights, Settle settle) {
        region.totals();
        start(main, tree_.root, weights, 1);
        auto enter = [&](int node, Side side, int child, int) {
            if (!region.open(child)) return false;
            bound_child(main, node, side, true);
            if (tree_.nodes[child].leaf()) region.each_open_row(child, settle), region.refresh(child);
            return true;
        };
        tree_.tour(tree_.root, enter, [&](int node) { region.refresh(node); });
    }

    // A term of `in_turn` is itself a sum over a product of tables. So it is at most its value in the model, which
    // this returns, plus the gains in `probed`, all times `factor(row)`. That costs a pass, but it keeps the
    // cancellations that ranges lose.
    double probe(int index, int vertex) {
        const Row& row = tables_.rows[index];
        int node = row.table;
        double* change = probed.down[node].cells;
        probed.down[node].exact = true, probed.rows.clear();
        std::fill_n(change, tree_.nodes[node].size, 0.0);
        if (row.boxed) {
            change[row.cell + model_.picks[index]] =
                -(change[row.cell + vertex] = row.reach(vertex, model_.cells(row)));
        } else {
            row.write_vertex(vertex, change + row.cell);
            for (int at = 0; at < row.width; at++) change[row.cell + at] -= model_.cells(row)[at];
        }
        while (true) {  // the change in each up message, until everything above is as in the model
            int parent = tree_.nodes[node].parent;
            const Node& own = tree_.nodes[parent];
            Side from = own.first == node ? FIRST : SECOND, to = third(ABOVE, from);
            int sibling = tree_.child(parent, to);
            if (region.open(sibling) && from == main.earlier[parent]) cross(parent, to, probed.down[node]);
            Message& sent = probed.down[parent];
            sent =
                product(own.loop, sent.cells, own.size, from, probed.down[node], to, model_.up(sibling), model_.clock);
            rescale(sent, own.size, model_.scales[parent]);
            change = sent.cells, node = parent;
            if (main.down[node].exact) return std::inner_product(change, change + own.size, main.down[node].cells, 0.0);
            const vector<double>& weights = region.divisors[node].weights;
            double common = std::inner_product(weights.begin(), weights.end(), change, 0.0);
            for (int at = 0; at < length(weights); at++) change[at] -= common * model_.up(node).cells[at];
        }
    }

    Range factor(int row) const { return main.factors[tables_.rows[row].table]; }

    // A row's largest gain. That of the model's own vertex is zero.
    double most(const Pass& pass, int row) const {
        return most(row, [&](int number) { return pass.gains[number]; });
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
        for (int row : main.rows) sum += most(main, row);
        return sum;
    }

  private:
    Model& model_;
    const Tables& tables_;
    const Tree& tree_;

    static void start(Pass& pass, int node, const vector<double>& weights, double sign) {
        for (int at = 0; at < length(weights); at++) pass.down[node].cells[at] = sign * weights[at];
        pass.down[node].exact = true, pass.factors[node] = {1, 1}, pass.rows.clear();
    }

    void descend(Pass& pass, int top) {
        auto enter = [&](int node, Side side, int child, int) {
            if (!region.open(child)) return false;
            bound_child(pass, node, side, side == pass.earlier[node]);
            arrive(pass, child, pass.factors[node]);
            return true;
        };
        tree_.tour(top, enter, [](int) {});
    }

    // Bounds the gains below a node's child, with a probe's change in place of the other child.
    void cross(int node, Side side, Message change) {
        const Node& own = tree_.nodes[node];
        int child = tree_.child(node, side), size = tree_.nodes[child].size;
        if (side == FIRST && own.reader != NEITHER) {
            by_rows(probed, node, main.down[node], change);
        } else {
            Message& down = probed.down[child];
            down =
                product(own.loop, down.cells, size, ABOVE, main.down[node], third(ABOVE, side), change, model_.clock);
            rescale(down, size, model_.scales[node]);
            if (tree_.nodes[child].leaf()) by_derivative(probed, child);
        }
        arrive(probed, child, {1, 1});
        descend(probed, child);
    }

    void arrive(Pass& pass, int node, Range factor) {
        pass.factors[node] = factor;
        if (tree_.nodes[node].leaf()) {
            region.each_open_row(node, [&](int row) { pass.rows.push_back(row); });
            if (factor.low == 1 && factor.high == 1) return;
            region.each_open_row(node, [&](int row) {
                region.each_vertex(row,
                                   [&](int, int number) { pass.gains[number] = high(pass.gains[number] * factor); });
            });
            return;
        }
        // With u the undivided message and c its divisor, d.(u/c - u*) = (d - (d.u*) weights).(u - u*) / c.
        const Divisor& divisor = region.divisors[node];
        if (divisor.weights.empty()) return;
        pass.factors[node] = factor * divisor.inverse;
        pass.down[node].visit([&](auto* cells) {
            std::decay_t<decltype(*cells)> common{};
            for (int at = 0; at < length(divisor.weights); at++) common += cells[at] * model_.up(node).cells[at];
            for (int at = 0; at < length(divisor.weights); at++) cells[at] += common * -divisor.weights[at];
        });
    }

    // A child's down message or, for a table, its gains. The sibling `varies` over the region, or is the model's.
    void bound_child(Pass& pass, int node, Side side, bool varies) {
        int child = tree_.child(node, side), sibling = tree_.child(node, third(ABOVE, side));
        Message above = pass.down[node], &down = pass.down[child];
        if (side == FIRST && tree_.nodes[node].reader != NEITHER)
            return by_rows(pass, node, above, varies ? region.up(sibling) : model_.up(sibling));
        down = varies ? region.pass(node, side, ABOVE, above, down.cells)
                      : model_.pass(node, side, above, model_.up(sibling), down.cells);
        if (tree_.nodes[child].leaf()) by_derivative(pass, child);
    }

    void clear(Pass& pass, const Table& table) const {
        const Row &first = tables_.rows[table.first_row], &last = tables_.rows[table.end_row - 1];
        std::fill(&pass.gains[first.first], &pass.gains[last.first] + last.count, 0.0);
    }

    // Adds, for each vertex, the most that `weight` times the row's move can give with these values.
    template <class Value, class Weight>
    void add_gains(Pass& pass, int index, const Value* values, int step, Weight weight) const {
        const Row& row = tables_.rows[index];
        const char* allowed = &region.allowed[row.first];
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

    void by_derivative(Pass& pass, int table) const {
        clear(pass, tables_.tables[table]);
        model_.clock.spend(2.0 * tree_.nodes[table].size + 20);
        pass.down[table].visit([&](auto* cells) {
            region.each_open_row(table, [&](int row) { add_gains(pass, row, cells + tables_.rows[row].cell, 1, 1.0); });
        });
    }

    template <class Value, class Weight>
    static void add_spread_gains(double* __restrict gains, const Value* values, int step, int width, int pick,
                                 Weight weight) {
        Value lost = values[pick * step] * -1.0;
        auto gain = [=](Value change) { return change += lost, high(change * weight); };
        if (step == 1)
            for (int at = 0; at < width; at++) gains[at] += gain(values[at]);
        else
            for (int at = 0; at < width; at++) gains[at] += gain(values[at * step]);
    }

    // Takes the differences within a row before it multiplies by the other side, which is common to them.
    void by_rows(Pass& pass, int node, Message above, Message second) const {
        const Node& own = tree_.nodes[node];
        const Table& table = tables_.tables[own.first];
        int step = own.loop.step[own.reader];
        double scale = model_.scales[node];
        clear(pass, table);
        (own.reader == ABOVE ? above : second).visit([&](auto* values) {
            (own.reader == ABOVE ? second : above).visit([&](auto* weights) {
                auto runs = [&](auto use) {
                    each_run(own.loop, FIRST, own.reader, third(FIRST, own.reader), model_.clock, use);
                };
                if (!table.spread)
                    return runs([&](int entry, int value, int weight) {
                        int row = table.row_at[entry];
                        if (row >= 0 && region.left[row] > 1)
                            add_gains(pass, row, values + value, step, weights[weight] * scale);
                    });
                // Most of a search's time goes here, so the vertices that are not allowed are not even skipped.
                double* gains = &pass.gains[tables_.rows[table.first_row].first];
                const int *picks = model_.picks.data(), *left = region.left.data(), *row_at = table.row_at.data();
                runs([=, width = table.width](int entry, int value, int weight) {
                    int row = row_at[entry];
                    if (left[row] > 1)
                        add_spread_gains(gains + entry, values + value, step, width, picks[row], weights[weight]);
                });
                region.each_open_row(own.first, [&](int index) {
                    const Row& row = tables_.rows[index];
                    for (int at = 0; at < row.width; at++)
                        gains[row.cell + at] *= at == picks[index] ? 0 : row.mass * scale;
                });
            });
        });
    }
};
