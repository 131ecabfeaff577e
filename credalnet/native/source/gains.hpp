// Bounds on what the weighted totals gain when one row leaves the model's vertex for another.
//
// Put the tables in an order, by saying which child of each node comes first. The difference between any model
// and this one is then a sum of one term a row: the gain of that row's move, with the earlier tables as in this
// model and the later ones as in the other. `in_turn` bounds these terms, so their sum bounds all models, and is
// zero if no row is in doubt. `alone` bounds a gain whatever all other tables are, so a vertex that gains
// nothing there is never needed.
#pragma once

#include "row_gains.hpp"
#include "slice.hpp"

class Gains {
  public:
    Region& region;
    Pass main, probed;
    Slice slice;

    explicit Gains(Region& region)
        : region(region),
          main(region.tables, region.tree),
          probed(region.tables, region.tree),
          slice(region.tables, region.tree),
          model_(region.model),
          tables_(region.tables),
          tree_(region.tree),
          rows_(region) {}

    // `narrow(node)` may narrow a node's down message before it is passed on.
    template <class Narrow = void (*)(int)>
    void in_turn(const vector<double>& weights, Narrow narrow = leave) {
        region.totals();
        start(main, tree_.root, weights, 1);
        descend(main, tree_.root, narrow);
    }

    // For `sign` times the product of the weights and a node's up message, which must be up to date.
    void in_turn(int node, const vector<double>& weights, double sign) {
        start(main, node, weights, sign);
        descend(main, node, leave);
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
        std::fill_n(change, tree_.nodes[node].size, 0.0);
        if (row.boxed) {
            change[row.cell + model_.picks[index]] =
                -(change[row.cell + vertex] = row.reach(vertex, model_.cells(row)));
        } else {
            row.write_vertex(vertex, change + row.cell);
            for (int at = 0; at < row.width; at++) change[row.cell + at] -= model_.cells(row)[at];
        }
        slice.take(node, row.cell, row.width);
        return carry(node, true);
    }

    // The same bound, in full, for `sign` times one cell of an inner node's down message.
    double probe_down(int node, int cell, double sign) {
        single_out(node, cell, sign);
        double value = carry(node, !take_out_scale(node));
        return value + total(probed);
    }

    // And of its up message, where nothing is divided.
    double probe_up(int node, int cell, double sign) {
        single_out(node, cell, sign);
        probed.down[node].exact = true, probed.sliced[node] = true, probed.factors[node] = {1, 1}, probed.rows.clear();
        descend(probed, node, leave);
        return sign * model_.up(node).cells[cell] + total(probed);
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

    double total() const { return total(main); }

    double total(const Pass& pass) const {
        double sum = 0;
        for (int row : pass.rows) sum += most(pass, row);
        model_.clock.spend(5.0 * length(pass.rows));
        return sum;
    }

  private:
    Model& model_;
    const Tables& tables_;
    const Tree& tree_;
    RowGains rows_;

    static void leave(int) {}

    void single_out(int node, int cell, double sign) {
        bool whole = slice.whole(node);
        std::fill_n(probed.down[node].cells, whole ? tree_.nodes[node].size : 1, 0.0);
        probed.down[node].cells[whole ? cell : 0] = sign;
        slice.take(node, cell, 1);
    }

    // Follows a change in a node's up message until everything above is as in the model, and returns its value there.
    double carry(int node, bool sliced) {
        probed.down[node].exact = true, probed.rows.clear();
        while (true) {
            int parent = tree_.nodes[node].parent;
            const Node& own = tree_.nodes[parent];
            Side from = own.first == node ? FIRST : SECOND, to = third(ABOVE, from);
            int sibling = tree_.child(parent, to);
            probed.sliced[parent] = sliced;
            if (region.open(sibling) && from == main.earlier[parent]) cross(parent, to, probed.down[node]);
            Message& sent = probed.down[parent];
            sent = product(loop(probed, parent, to), sent.cells, from, probed.down[node], to, model_.up(sibling),
                           model_.scales[parent], model_.clock);
            if (main.down[node = parent].exact && (!sliced || slice.whole(node)))
                return std::inner_product(sent.cells, sent.cells + own.size, main.down[node].cells, 0.0);
            sliced &= !take_out_scale(node);
        }
    }

    // From the change at a node, if it has a divisor.
    bool take_out_scale(int node) {
        const vector<double>& weights = region.divisors[node].weights;
        double* change = probed.down[node].cells;
        double common = std::inner_product(weights.begin(), weights.end(), change, 0.0);
        for (int at = 0; at < length(weights); at++) change[at] -= common * model_.up(node).cells[at];
        return !weights.empty();
    }

    static void start(Pass& pass, int node, const vector<double>& weights, double sign) {
        for (int at = 0; at < length(weights); at++) pass.down[node].cells[at] = sign * weights[at];
        pass.down[node].exact = true, pass.factors[node] = {1, 1}, pass.rows.clear();
    }

    const Loop& loop(const Pass& pass, int node, Side other) {
        return pass.sliced[node] ? slice.loop(node, other) : tree_.nodes[node].loop;
    }

    template <class Narrow>
    void descend(Pass& pass, int top, Narrow narrow) {
        auto enter = [&](int node, Side side, int child, int) {
            if (!region.open(child)) return false;
            bound_child(pass, node, side, side == pass.earlier[node]);
            arrive(pass, child, pass.factors[node]), narrow(child);
            return true;
        };
        tree_.tour(top, enter, [](int) {});
    }

    // Bounds the gains below a node's child, with a probe's change in place of the other child.
    void cross(int node, Side side, Message change) {
        int child = tree_.child(node, side);
        const Loop& own = loop(probed, node, ABOVE);
        if (side == FIRST && own.reader != NEITHER) {
            rows_.by_rows(probed, node, own, main.down[node], change);
        } else {
            Message& down = probed.down[child];
            down = product(own, down.cells, ABOVE, main.down[node], third(ABOVE, side), change, model_.scales[node],
                           model_.clock);
            if (tree_.nodes[child].leaf()) rows_.by_derivative(probed, child);
        }
        arrive(probed, child, {1, 1});
        descend(probed, child, leave);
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
        pass.sliced[node] = pass.sliced[tree_.nodes[node].parent] && divisor.weights.empty();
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
        Side other = third(ABOVE, side);
        int child = tree_.child(node, side), sibling = tree_.child(node, other);
        Message above = pass.down[node], &down = pass.down[child];
        const Loop& own = loop(pass, node, other);
        if (side == FIRST && own.reader != NEITHER)
            return rows_.by_rows(pass, node, own, above, varies ? region.up(sibling) : model_.up(sibling));
        down = varies ? region.pass(node, own, side, ABOVE, above, down.cells)
                      : product(own, down.cells, ABOVE, above, other, model_.up(sibling), model_.scales[node],
                                model_.clock);
        if (tree_.nodes[child].leaf()) rows_.by_derivative(pass, child);
    }
};
