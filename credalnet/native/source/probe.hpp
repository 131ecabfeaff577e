// A gain is itself a sum over a product of tables. So it is at most its value in the model plus one gain a row, as
// in gains.hpp. That costs a pass, but it keeps the cancellations that ranges lose. The same goes for each of those
// gains in turn, and for a cell of a message.
//
// The pass follows only the cells that matter. One whose range adds less doubt than the `price` is settled by that
// range on the spot, so a probe costs about as much as its result is worth.
#pragma once

#include <cstring>
#include <utility>

#include "fans.hpp"
#include "pass.hpp"

class Probe : public Pass {
  public:
    double settled = 0;  // the bound is this plus the gains
    double doubt = 0;    // the part of it that a lower price could remove
    double haste = 1;    // multiplies the price, so that an audit can try any

    Probe(Region& region, Fans& fans, const Pass& main)
        : Pass(region), model_(region.model), tree_(region.tree), fans_(fans), main_(main) {}

    // For a gain of the main pass, or of the `outer` probe, without its factor there.
    void of_move(int index, int vertex, double price, const Probe* outer = nullptr) {
        const Row& row = region.tables.rows[index];
        double* change = begin(row.table, price) + row.cell;
        if (row.boxed) {
            change[model_.picks[index]] = -(change[vertex] = row.reach(vertex, model_.cells(row)));
        } else {
            row.write_vertex(vertex, change);
            for (int at = 0; at < row.width; at++) change[at] -= model_.cells(row)[at];
        }
        list(row.table, row.cell, row.width);
        carry(row.table, outer);
    }

    // For `sign` times one cell of an inner node's down message.
    void of_down(int node, int cell, double sign, double price) {
        begin(node, price)[cell] = sign, list(node, cell, 1);
        take_out_scale(node), carry(node, nullptr);
    }

    // And of its up message, where nothing is divided.
    void of_up(int node, int cell, double sign, double price) {
        begin(node, price)[cell] = sign, list(node, cell, 1);
        settled = sign * model_.up(node).cells[cell], factors[node] = {1, 1};
        descend(node);
    }

    double bound() const { return settled + total(); }

  private:
    Model& model_;
    const Tree& tree_;
    Fans& fans_;
    const Pass& main_;
    double price_ = 0;
    int source_ = -1;            // the node where it began
    int unfinished_ = -1;        // a node whose message a stop may have left half written
    vector<int> written_;        // nodes
    vector<vector<int>> cells_;  // by node: those of its message that are not zero
    vector<const Loop*> loops_;  // by node: for its down message
    vector<Range> kept_;

    double* begin(int node, double price) {
        cells_.resize(tree_.nodes.size()), loops_.resize(tree_.nodes.size());
        if (unfinished_ >= 0) std::fill_n(down[unfinished_].cells, 2 * size_t(tree_.nodes[unfinished_].size), 0.0);
        for (int at : written_) {
            down[at].visit([&](auto* values) {
                for (int cell : cells_[at]) values[cell] = {};
            });
            cells_[at].clear();
        }
        written_ = {source_ = node}, unfinished_ = -1, down[node].exact = true;
        price_ = haste * price, settled = doubt = 0, forget_rows();
        return down[node].cells;
    }

    void list(int node, int first, int count) {
        cells_[node].clear();
        down[node].visit([&](auto* values) {
            for (int cell = first; cell < first + count; cell++)
                if (!zero(values[cell])) cells_[node].push_back(cell);
        });
    }

    const Loop& loop(int node, Side from, int sender) {
        return fans_.loop(node, from, down[sender], cells_[sender], model_.clock);
    }

    // Where a product is added next.
    double* room(int node) {
        written_.push_back(unfinished_ = node);
        return down[node].cells;
    }

    // Lists the cells that a node's loop has added to a side, and keeps those that `settle(cell, value)` leaves.
    template <class Settle>
    void sift(int node, const Loop& loop, Side to, Settle settle) {
        int receiver = to == ABOVE ? node : tree_.child(node, to), step = loop.step[to], run = step ? loop.run : 1;
        vector<int>& cells = cells_[receiver];
        double scale = model_.scales[node], visits = double(run) * length(loop.inner[to]) * length(loop.outer[to]);
        model_.clock.spend(60 + 4 * std::min(visits, double(loop.size[to])));
        down[receiver].visit([&](auto* values) {
            // Several runs can reach a cell, so it is taken out until all have passed.
            auto look = [&](int cell) {
                if (zero(values[cell])) return;
                auto value = std::exchange(values[cell], {}) * scale;
                if (!zero(value) && !settle(cell, value))
                    cells.push_back(cell), kept_.push_back({low(value), high(value)});
            };
            kept_.clear();
            if (visits >= loop.size[to])
                for (int cell = 0; cell < loop.size[to]; cell++) look(cell);
            else
                for (int outer : loop.outer[to])
                    for (int inner : loop.inner[to])
                        for (int at = 0; at < run; at++) look(outer + inner + at * step);
            for (int at = 0; at < length(cells); at++) std::memcpy(values + cells[at], &kept_[at], sizeof *values);
        });
        unfinished_ = -1;
    }

    // Follows a change in a node's up message until all of it is settled. A second change lies within the `first`
    // one's messages until the two meet.
    void carry(int node, const Probe* first) {
        int meeting = first ? tree_.meeting(node, first->source_) : -1;
        for (int parent; !cells_[node].empty(); node = parent) {
            parent = tree_.nodes[node].parent;
            Side from = tree_.nodes[parent].first == node ? FIRST : SECOND, to = third(ABOVE, from);
            int sibling = tree_.child(parent, to);
            const Loop& own = loop(parent, from, node);
            Message other = parent == meeting ? first->down[sibling] : model_.up(sibling);
            const Pass& outer = first && parent != meeting ? *first : main_;
            if (parent == meeting) {
                first = nullptr;
            } else if (region.open(sibling) && from == outer.earlier[parent]) {
                if (cross(parent, own, to, outer.down[parent], down[node])) descend(sibling);
            }
            down[parent] = add_product(own, room(parent), from, down[node], to, other, model_.clock);
            outer.down[parent].visit([&](auto* against) {
                sift(parent, own, ABOVE, [&](int cell, auto value) {
                    auto term = against[cell] * value;
                    double error = 0.5 * (high(term) - low(term));
                    if (error > price_) return false;
                    return settled += high(term), doubt += error, true;
                });
            });
            if (!cells_[parent].empty()) take_out_scale(parent);
        }
    }

    // From the change at a node, if it has a divisor.
    void take_out_scale(int node) {
        const vector<double>& weights = region.divisors[node].weights;
        if (weights.empty()) return;
        double* change = down[node].cells;
        double common = std::inner_product(weights.begin(), weights.end(), change, 0.0);
        for (int at = 0; at < length(weights); at++) change[at] -= common * model_.up(node).cells[at];
        list(node, 0, length(weights));
    }

    // Starts on a node's child, with the change in place of the other child. Returns whether to go on below.
    bool cross(int node, const Loop& own, Side side, Message above, Message change) {
        int child = tree_.child(node, side);
        if (side == FIRST && own.reader != NEITHER) return by_rows(node, own, above, change, {1, 1}), false;
        down[child] = add_product(own, room(child), ABOVE, above, third(ABOVE, side), change, model_.clock);
        return arrive(node, own, side, {1, 1});
    }

    void descend(int top) {
        auto enter = [&](int node, Side side, int child, int sibling) {
            if (side == FIRST) loops_[node] = &loop(node, ABOVE, node);
            if (!region.open(child)) return false;
            const Loop& own = *loops_[node];
            bool varies = side == earlier[node];
            Message other = varies ? region.up(sibling) : model_.up(sibling);
            if (side == FIRST && own.reader != NEITHER)
                return by_rows(node, own, down[node], other, factors[node]), false;
            down[child] =
                varies ? region.add_pass(node, own, side, ABOVE, down[node], room(child))
                       : add_product(own, room(child), ABOVE, down[node], third(ABOVE, side), other, model_.clock);
            return arrive(node, own, side, factors[node]);
        };
        tree_.tour(top, enter, [](int) {});
    }

    // Returns whether the child's down message has to be passed on.
    bool arrive(int node, const Loop& own, Side side, Range factor) {
        int child = tree_.child(node, side);
        bool leaf = tree_.nodes[child].leaf(), divided = !region.divisors[child].weights.empty();
        const Range* ranges = region.up(child).ranges();
        const double* centre = model_.up(child).cells;
        sift(node, own, side, [&](int cell, auto value) {
            if (leaf || divided) return false;
            Range term = value * Range{ranges[cell].low - centre[cell], ranges[cell].high - centre[cell]} * factor.high;
            double error = 0.5 * (term.high - term.low);
            if (error > price_) return false;
            return settled += term.high, doubt += error, true;
        });
        if (leaf) return by_derivative(child, factor, &cells_[child]), false;
        if (cells_[child].empty()) return false;
        divide(child, factor);
        if (divided) list(child, 0, tree_.nodes[child].size);
        return true;
    }
};
