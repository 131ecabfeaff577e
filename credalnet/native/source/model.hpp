// One Bayesian network out of the credal one, with its messages on the tree.
#pragma once

#include <memory>

#include "messages.hpp"

// Memory that is taken only when it is first touched.
inline std::unique_ptr<double[]> room_for(size_t count) { return std::unique_ptr<double[]>(new double[count]); }

class Model {
  public:
    const Tables& tables;
    const Tree& tree;
    Clock& clock;
    vector<int> picks;      // a vertex of each row
    vector<double> scales;  // each node's up message is multiplied by a power of two, against underflow
    int exponent = 0;       // of their product

    Model(const Tables& tables, const Tree& tree, Clock& clock)
        : tables(tables),
          tree(tree),
          clock(clock),
          picks(tables.rows.size(), CENTRE),
          scales(tree.nodes.size(), 1),
          up_(room_for(tree.cells)),
          down_(room_for(tree.cells)),
          stale_(tree.nodes.size()) {
        for (int at = length(tree.downwards) - 1; at >= 0; at--) {
            int node = tree.downwards[at], size = tree.nodes[node].size, power;
            if (tree.nodes[node].leaf()) {
                std::copy_n(tables.tables[node].centre.data(), size, up(node).cells);
                continue;
            }
            multiply(node);
            double largest = *std::max_element(up(node).cells, up(node).cells + size);
            if (largest == 0) throw Failure{IMPOSSIBLE};
            std::frexp(largest, &power);
            if (std::abs(power) < 30) continue;
            exponent -= power;
            rescale(up(node), size, scales[node] = std::ldexp(1, -power));
        }
    }

    Message up(int node) const { return {&up_[tree.nodes[node].offset]}; }
    Message down(int node) const { return {&down_[tree.nodes[node].offset]}; }

    double* cells(const Row& row) const { return up(row.table).cells + row.cell; }

    void pick(int number, int vertex) {
        if (picks[number] == vertex) return;
        const Row& row = tables.rows[number];
        if ((picks[number] = vertex) == CENTRE)
            std::copy_n(&tables.tables[row.table].centre[row.cell], row.width, cells(row));
        else
            row.write_vertex(vertex, cells(row));
        touch(row.table);
    }

    // Moves a row to a point, or part of the way there.
    void approach(int number, int pick, const double* point, double stride = 1) {
        const Row& row = tables.rows[number];
        double* own = cells(row);
        for (int at = 0; at < row.width; at++) own[at] = stride * point[at] + (1 - stride) * own[at];
        picks[number] = stride < 1 ? MIXED : pick, touch(row.table);
    }

    // Moves a boxed row towards its best vertex for these slopes. Returns whether it did.
    bool respond(int number, const double* slopes, double stride = 1) {
        const Row& row = tables.rows[number];
        point_.resize(row.width);
        int pivot = row.write_best(slopes, point_.data(), order_);
        double gain = 0, size = 0;
        for (int at = 0; at < row.width; at++) {
            double change = slopes[at] * (point_[at] - cells(row)[at]);
            gain += change, size += std::abs(change);
        }
        clock.spend(10.0 * row.width);
        bool better = picks[number] < 0 || gain > 1e-12 * size;
        // At a corner several cells can be the pivot, and this one makes no move look like a gain.
        better |= size == 0 && pivot != picks[number];
        if (better) approach(number, pivot, point_.data(), stride);
        return better;
    }

    Choice choice() const {
        Choice made{picks, {}};
        for (const Row& row : tables.rows)
            if (row.boxed) made.points.insert(made.points.end(), cells(row), cells(row) + row.width);
        return made;
    }

    void adopt(const Choice& choice) {
        for (int number = 0; number < length(picks); number++) {
            const Row& row = tables.rows[number];
            row.boxed ? approach(number, choice.picks[number], &choice.points[row.point])
                      : pick(number, choice.picks[number]);
        }
    }

    // The joint probabilities of the targets and the evidence, times two to the `exponent`.
    const double* totals() {
        for (int at = length(tree.downwards) - 1; at >= 0; at--) refresh(tree.downwards[at]);
        return up(tree.root).cells;
    }

    void refresh(int node) {
        if (stale_[node]) multiply(node), stale_[node] = false;
    }

    // Walks round the tree, through the nodes that are `wanted`, and keeps every message up to date on the way.
    // So `visit` sees the derivative in its table as the down message, and may change the table.
    template <class Wanted, class Visit>
    void sweep(const double* weights, Wanted wanted, Visit visit) {
        totals();
        std::copy_n(weights, tree.nodes[tree.root].size, down(tree.root).cells);
        auto enter = [&](int node, Side side, int child, int sibling) {
            if (!wanted(child)) return false;
            product(tree.nodes[node].loop, down(child).cells, ABOVE, down(node), third(ABOVE, side), up(sibling),
                    scales[node], clock);
            if (tree.nodes[child].leaf()) visit(child);
            return true;
        };
        tree.tour(tree.root, enter, [&](int node) { refresh(node); });
    }

  private:
    std::unique_ptr<double[]> up_, down_;
    vector<char> stale_;
    vector<double> point_;
    vector<int> order_;

    void touch(int table) {
        for (int node = tree.nodes[table].parent; node >= 0 && !stale_[node]; node = tree.nodes[node].parent)
            stale_[node] = true;
    }

    void multiply(int node) {
        const Node& own = tree.nodes[node];
        product(own.loop, up(node).cells, FIRST, up(own.first), SECOND, up(own.second), scales[node], clock);
    }
};
