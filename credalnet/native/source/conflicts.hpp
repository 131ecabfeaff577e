// Where the ranges of the totals promise more than any one model gives: rows whose best vertex differs from cell
// to cell of their message. This only guides the branching.
#pragma once

#include "region.hpp"

// By row, about how much the weighted totals' range gains from choosing for each cell separately.
inline vector<double> conflicts(Region& region, const vector<double>& weights) {
    Model& model = region.model;
    const Tree& tree = region.tree;
    vector<double> found(region.left.size()), slopes;
    auto by_rows = [&](int table, int parent) {
        const Loop& loop = tree.nodes[parent].loop;
        const double *values = model.up(tree.nodes[parent].second).cells, *above = model.down(parent).cells;
        each_run(loop, FIRST, SECOND, ABOVE, model.clock, [&](int entry, int value, int weight) {
            int index = region.tables.tables[table].row_at[entry];
            if (index < 0 || region.left[index] == 1 || region.tables.rows[index].boxed) return;
            const Row& row = region.tables.rows[index];
            slopes.resize(row.width);
            for (int at = 0; at < row.width; at++)
                slopes[at] = values[value + at * loop.step[SECOND]] * above[weight] * model.scales[parent];
            double most = -INF;
            region.each_vertex(index,
                               [&](int vertex, int) { most = std::max(most, row.worth(vertex, slopes.data())); });
            found[index] += (most - row.worth(model.picks[index], slopes.data())) * (row.mass > 0 ? row.mass : 1);
        });
    };
    region.sweep(weights, [&](int table) {
        int parent = tree.nodes[table].parent;
        if (tree.nodes[parent].first == table && tree.nodes[parent].loop.reader == SECOND)
            return by_rows(table, parent);
        region.each_open_row(table, [&](int index) {
            const Row& row = region.tables.rows[index];
            for (int at = row.cell; at < row.cell + row.width; at++) {
                double slope = model.down(table).cells[at];
                found[index] += high(region.up(table).ranges()[at] * slope) - model.up(table).cells[at] * slope;
            }
        });
    });
    return found;
}
