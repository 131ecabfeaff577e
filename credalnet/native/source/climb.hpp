// Local search: each table in turn moves its rows to their best vertices.
#pragma once

#include "goal.hpp"
#include "region.hpp"

// What a model's score is divided by, on the scale of its totals.
inline double mass_of(Model& model, const Objective& objective) {
    const double* totals = model.totals();
    if (objective.kind == EVIDENCE) return std::ldexp(1, model.exponent);
    return std::accumulate(totals, totals + objective.values.size(), 0.0);
}

inline double score_of(Model& model, const Objective& objective) {
    return std::ldexp(objective.score(model.totals()), objective.kind == EVIDENCE ? -model.exponent : 0);
}

inline double offer(Model& model, Goal& goal) {
    double score = score_of(model, goal.objective);
    if (score > goal.best) goal.offer(score, model.choice());
    return score;
}

// One sweep. With a `stride` below one the rows go only part of the way. Returns whether any pick changed.
inline bool improve(Region& region, const vector<double>& weights, double stride = 1) {
    Model& model = region.model;
    const Tables& tables = region.tables;
    bool moved = false;
    vector<double> point;
    auto visit = [&](int table) {
        model.clock.spend(2.0 * region.tree.nodes[table].size + 20);
        for (int index = tables.tables[table].first_row; index < tables.tables[table].end_row; index++) {
            if (region.left[index] == 1) continue;
            const Row& row = tables.rows[index];
            const double* slopes = model.down(table).cells + row.cell;
            if (row.boxed) {
                moved |= model.respond(index, slopes, stride);
                continue;
            }
            int pick = model.picks[index];
            double most = pick < 0 ? -INF : row.worth(pick, slopes);
            if (pick >= 0) most += 1e-12 * std::abs(most);  // ties must not make a sweep go on for ever
            for (int vertex = 0; vertex < row.count; vertex++) {
                double worth = region.allowed[row.first + vertex] ? row.worth(vertex, slopes) : -INF;
                if (worth > most) most = worth, pick = vertex;
            }
            if (pick < 0) throw Failure{OUT_OF_RANGE};
            moved |= pick != model.picks[index];
            if (stride == 1) {
                model.pick(index, pick);
                continue;
            }
            point.resize(row.width), row.write_vertex(pick, point.data());
            model.approach(index, pick, point.data(), stride);
        }
    };
    region.sweep(weights, visit);
    return moved;
}

// A row that the model never reaches may have any vertex, but a poor one looks like a gain wherever a bound allows
// that it is reached. So it gets the vertex that is best once all rows lean towards their other vertices.
inline void break_ties(Region& region, const vector<double>& weights) {
    constexpr double LEAN = 0.1;
    Model& model = region.model;
    const Tables& tables = region.tables;
    vector<int> kept = model.picks, wanted = kept;
    vector<double> point;
    auto each_listed = [&](auto use) {
        region.sweep(weights, [&](int table) {
            model.clock.spend(2.0 * region.tree.nodes[table].size + 20);
            region.each_open_row(table, [&](int index) {
                const Row& row = tables.rows[index];
                if (!row.boxed) use(index, row, model.down(table).cells + row.cell);
            });
        });
    };
    region.each_open_row([&](int index) {
        const Row& row = tables.rows[index];
        if (row.boxed) return;
        point.resize(row.width);
        region.each_vertex(index, [&](int vertex, int) {
            row.write_vertex(vertex, point.data());
            model.approach(index, vertex, point.data(), LEAN / region.left[index]);
        });
    });
    each_listed([&](int index, const Row& row, const double* slopes) {
        region.each_vertex(index, [&](int vertex, int) {
            if (row.worth(vertex, slopes) > row.worth(wanted[index], slopes)) wanted[index] = vertex;
        });
    });
    for (int index = 0; index < length(kept); index++) model.pick(index, kept[index]);
    each_listed([&](int index, const Row& row, const double* slopes) {
        if (row.worth(wanted[index], slopes) >= row.worth(kept[index], slopes)) model.pick(index, wanted[index]);
    });
}

// Short strides first let the rows settle together, which finds better tops than jumping at once.
inline void climb(Region& region, Goal& goal, int short_strides) {
    auto weights = [&](double score) { return goal.objective.weights(score > -INF ? score : goal.best); };
    for (int round = 0; round < short_strides; round++)
        improve(region, weights(score_of(region.model, goal.objective)), 0.4);
    double score = score_of(region.model, goal.objective), before = -INF;
    for (int round = 0; round < 100 && (!round || score > before + 1e-13 * std::abs(score)); round++) {
        bool moved = improve(region, weights(before = score));
        score = offer(region.model, goal);
        if (!moved) break;
    }
}

// Sets about this share of the tables at random.
inline void shake(Model& model, Random& random, double share) {
    const Tables& tables = model.tables;
    for (const Table& table : tables.tables) {
        if (random.uniform() > share) continue;
        int vertex = random.below(1 << 20);
        bool alike = random.uniform() < 0.5;
        vector<double> slopes(table.width);
        for (double& slope : slopes) slope = random.uniform();
        for (int row = table.first_row; row < table.end_row; row++) {
            if (tables.rows[row].boxed)
                model.respond(row, slopes.data());
            else
                model.pick(row, (alike ? vertex : random.below(1 << 20)) % tables.rows[row].count);
        }
    }
}

inline void climb_again(Region& region, Goal& goal, Random& random) {
    region.model.adopt(goal.choice);
    shake(region.model, random, 0.1 + random.uniform()), region.admit_settled();
    climb(region, goal, random.below(2) * 4);
}
