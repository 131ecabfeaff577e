// The states of all variables at which the product of the tables is greatest: the max-product pass on the tree.
//
// It works with logarithms, so any number of tables will do.
#pragma once

#include "query.hpp"

// Sets the state of each variable that a table has, and returns the product's logarithm.
inline double max_product(const Tables& tables, const Tree& tree, int* states, Clock& clock) {
    std::unique_ptr<double[]> room(new double[tree.cells]);
    auto up = [&](int node) { return &room[tree.nodes[node].offset]; };
    for (int at = length(tree.downwards) - 1; at >= 0; at--) {
        int number = tree.downwards[at];
        const Node& node = tree.nodes[number];
        double* out = up(number);
        clock.spend(node.size * (node.leaf() ? 10.0 : 1.0));
        for (int cell = 0; cell < node.size; cell++) out[cell] = node.leaf() ? std::log(tables.tables[number].centre[cell]) : -INF;
        if (node.leaf()) continue;
        const double *first = up(node.first), *second = up(node.second);
        const int run = node.loop.run, *step = node.loop.step;
        each_run(node.loop, ABOVE, FIRST, SECOND, clock, [&](int cell, int a, int b) {
            for (int left = run; left--; cell += step[ABOVE], a += step[FIRST], b += step[SECOND])
                out[cell] = std::max(out[cell], first[a] + second[b]);
        });
    }
    if (*up(tree.root) == -INF) throw Failure{IMPOSSIBLE};

    // Each node chooses the variables that it maximised out, given the choices above it.
    for (int number : tree.downwards) {
        const Node& node = tree.nodes[number];
        if (node.leaf()) continue;
        vector<Axis> free;
        int a = 0, b = 0;
        for (const Axis& axis : node.axes) {
            if (!axis.step[ABOVE]) free.push_back(axis), states[axis.variable] = 0;
            a += states[axis.variable] * axis.step[FIRST], b += states[axis.variable] * axis.step[SECOND];
        }
        vector<int> digits(free.size());
        double most = -INF;
        for (size_t carry = 0; carry < free.size(); clock.spend(5)) {
            if (double sum = up(node.first)[a] + up(node.second)[b]; sum > most) {
                most = sum;
                for (int at = 0; at < length(free); at++) states[free[at].variable] = digits[at];
            }
            for (carry = 0; carry < free.size(); carry++) {
                const Axis& axis = free[carry];
                int move = digits[carry] + 1 < axis.size ? 1 : -digits[carry];
                digits[carry] += move, a += move * axis.step[FIRST], b += move * axis.step[SECOND];
                if (move == 1) break;
            }
        }
    }
    return *up(tree.root);
}
