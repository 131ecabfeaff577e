// Bounds on what the weighted totals gain when one row leaves the model's vertex for another.
//
// Put the tables in an order, by saying which child of each node comes first. The difference between any model
// and this one is then a sum of one term a row: the gain of that row's move, with the earlier tables as in this
// model and the later ones as in the other. `in_turn` bounds these terms, so their sum bounds all models, and is
// zero if no row is in doubt. `alone` bounds a gain whatever all other tables are, so a vertex that gains
// nothing there is never needed.
#pragma once

#include "pass.hpp"

class Gains : public Pass {
  public:
    explicit Gains(Region& region) : Pass(region), model_(region.model), tree_(region.tree) {}

    // `narrow(node)` may narrow an inner node's down message before it is passed on.
    template <class Narrow = void (*)(int)>
    void in_turn(const vector<double>& weights, Narrow narrow = leave) {
        region.totals();
        descend(tree_.root, weights, 1, narrow);
    }

    // For `sign` times the product of the weights and a node's up message, which must be up to date.
    void in_turn(int node, const vector<double>& weights, double sign) { descend(node, weights, sign, leave); }

    // `settle(row)` may forbid vertices at once, which narrows the bounds for the tables after it.
    template <class Settle>
    void alone(const vector<double>& weights, Settle settle) {
        region.totals();
        start(tree_.root, weights, 1);
        auto enter = [&](int node, Side side, int child, int) {
            if (!region.open(child)) return false;
            bound_child(node, side, true);
            if (tree_.nodes[child].leaf()) region.each_open_row(child, settle), region.refresh(child);
            return true;
        };
        tree_.tour(tree_.root, enter, [&](int node) { region.refresh(node); });
    }

    Range factor(int row) const { return factors[region.tables.rows[row].table]; }

  private:
    Model& model_;
    const Tree& tree_;

    static void leave(int) {}

    void start(int node, const vector<double>& weights, double sign) {
        for (int at = 0; at < length(weights); at++) down[node].cells[at] = sign * weights[at];
        down[node].exact = true, factors[node] = {1, 1}, forget_rows();
    }

    template <class Narrow>
    void descend(int top, const vector<double>& weights, double sign, Narrow narrow) {
        start(top, weights, sign);
        auto enter = [&](int node, Side side, int child, int) {
            if (!region.open(child)) return false;
            bound_child(node, side, side == earlier[node]);
            if (!tree_.nodes[child].leaf()) narrow(child);
            return true;
        };
        tree_.tour(top, enter, [](int) {});
    }

    // A child's down message or, for a table, its gains. The sibling `varies` over the region, or is the model's.
    void bound_child(int node, Side side, bool varies) {
        Side other = third(ABOVE, side);
        int child = tree_.child(node, side), sibling = tree_.child(node, other);
        const Loop& loop = tree_.nodes[node].loop;
        if (side == FIRST && loop.reader != NEITHER) {
            by_rows(node, loop, down[node], varies ? region.up(sibling) : model_.up(sibling), factors[node]);
            return region.each_open_row(child, [&](int row) { reach(row); });
        }
        down[child] = varies ? region.pass(node, side, ABOVE, down[node], down[child].cells)
                             : product(loop, down[child].cells, ABOVE, down[node], other, model_.up(sibling),
                                       model_.scales[node], model_.clock);
        tree_.nodes[child].leaf() ? by_derivative(child, factors[node]) : divide(child, factors[node]);
    }
};
