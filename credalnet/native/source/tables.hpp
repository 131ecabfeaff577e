// A query's tables, cut down to the evidence, and the choice that each of their rows leaves.
#pragma once

#include <deque>

#include "packed.hpp"
#include "row.hpp"

using Scope = vector<int>;  // the last variable runs fastest

struct Table {
    int variable = -1;
    Scope scope;
    int head = -1;          // the variable that runs within a row, if there is just one
    vector<double> centre;  // a member that is positive wherever any is
    vector<int> row_at;     // for each cell, its row, or -1 if that is precise
    bool spread = false;    // all rows are, so that the vertices are numbered as the cells
    int width = 1;
    int first_row = 0, end_row = 0;

    // Whether its variable is unobserved.
    bool has_variable() const { return !scope.empty() && scope.back() == variable; }
};

// A model in short: a vertex for each row, and the points of the boxed rows.
struct Choice {
    vector<int> picks;
    vector<double> points;
};

struct Tables {
    vector<int> sizes;
    vector<Table> tables;
    vector<Row> rows;
    int vertex_count = 0, boxed_cells = 0;

    // With `cancel`, what is not connected to the targets only has to make the evidence possible.
    Tables(const Network& network, const Scope& targets, bool cancel, Clock& clock) {
        for (const Packed& node : network.nodes) sizes.push_back(node.states());
        vector<Table> all(network.nodes.size());
        vector<int> group(all.size());
        std::iota(group.begin(), group.end(), 0);
        auto find = [&](int at) {
            while (group[at] != at) at = group[at] = group[group[at]];
            return at;
        };
        for (int variable = 0; variable < length(all); variable++) {
            Table& table = all[variable];
            network.free_parents(table.variable = variable, table.scope);
            for (int parent : table.scope) group[find(parent)] = find(variable);
            if (network.observed[variable] < 0) table.scope.push_back(variable);
        }
        vector<char> attached(all.size(), !cancel), doubtful(all.size());
        for (int target : targets) attached[find(target)] = true;
        for (Table& table : all) {
            int own = find(table.variable);
            fill(table, network, attached[own], clock);
            if (network.observed[table.variable] >= 0)
                doubtful[own] |= std::count(table.centre.begin(), table.centre.end(), 0.0) > 0;
        }
        for (Table& table : all) {
            int own = find(table.variable);
            if (!attached[own] && !doubtful[own]) continue;
            for (int row = table.first_row; row < table.end_row; row++) rows[row].table = length(tables);
            tables.push_back(std::move(table));
        }
        while (length(tables) < 2) {  // the least that makes a tree
            tables.emplace_back();
            tables.back().centre = {1};
        }
    }

    double mean_width() const {
        double sum = 0;
        for (const Row& row : rows) sum += row.widest_range();
        return sum / std::max(length(rows), 1);
    }

    Choice centre() const {
        Choice made{vector<int>(rows.size(), CENTRE), {}};
        for (const Row& row : rows)
            if (const double* cells = &tables[row.table].centre[row.cell]; row.boxed)
                made.points.insert(made.points.end(), cells, cells + row.width);
        return made;
    }

    void write_entries(int table, const Choice& choice, vector<double>& entries) const {
        entries = tables[table].centre;
        for (int index = tables[table].first_row; index < tables[table].end_row; index++) {
            const Row& row = rows[index];
            if (row.boxed)
                std::copy_n(&choice.points[row.point], row.width, &entries[row.cell]);
            else if (choice.picks[index] >= 0)
                row.write_vertex(choice.picks[index], &entries[row.cell]);
        }
    }

    // Moves a row to its best vertex for these slopes, among any that are `allowed`. It stays in a tie.
    void respond(int index, const double* slopes, Choice& choice, vector<int>& order,
                 const char* allowed = nullptr) const {
        const Row& row = rows[index];
        int& pick = choice.picks[index];
        if (row.boxed) {
            pick = row.write_best(slopes, &choice.points[row.point], order);
            return;
        }
        double most = pick < 0 || (allowed && !allowed[pick]) ? -INF : row.worth(pick, slopes);
        for (int vertex = 0; vertex < row.count; vertex++)
            if (double worth = row.worth(vertex, slopes); worth > most && (!allowed || allowed[vertex]))
                most = worth, pick = vertex;
    }

    // Writes a model into whole tables, one for each variable of the network, which hold their centres so far.
    void write(const Network& network, const Choice& choice, double* const* out) const {
        vector<double> least, most;
        for (int index = 0; index < length(rows); index++) {
            const Row& row = rows[index];
            int variable = tables[row.table].variable, state = network.observed[variable], pick = choice.picks[index];
            const Packed& node = network.nodes[variable];
            double* cells = out[variable] + size_t(row.origin) * node.states();
            if (node.form() == WHOLE) {
                if (pick >= 0) std::copy_n(node.table(pick), node.cells(), cells);
            } else if (row.boxed && pick != CENTRE) {
                std::copy_n(&choice.points[row.point], row.width, cells);
            } else if (state < 0) {
                std::copy_n(&tables[row.table].centre[row.cell], row.width, cells);
                if (pick >= 0) row.write_vertex(pick, cells);
            } else {
                least.resize(node.states()), most.resize(node.states());
                node.write_end(row.origin, state, pick == 1, least.data());
                node.write_end(row.origin, state, pick != 0, most.data());
                for (int at = 0; at < node.states(); at++) cells[at] = (least[at] + most[at]) / 2;
            }
        }
    }

  private:
    std::deque<vector<double>> kept_;  // vertices that the packed tables do not hold as they are needed
    vector<int> agreeing_;

    void fill(Table& table, const Network& network, bool free, Clock& clock) {
        const Packed& node = network.nodes[table.variable];
        int state = network.observed[table.variable], width = state < 0 ? node.states() : 1;
        network.agreeing_rows(table.variable, agreeing_);
        table.first_row = length(rows);
        table.width = node.form() == WHOLE ? width * length(agreeing_) : width;
        table.centre.resize(agreeing_.size() * width);
        vector<double>& points = kept_.emplace_back();
        if (node.form() == WHOLE) {
            for (int which = 0; which < node.table_count(); which++)
                for (int row : agreeing_) {
                    const double* cells = node.listed(row, which) + std::max(state, 0);
                    points.insert(points.end(), cells, cells + width);
                }
            clock.spend(double(points.size()));
            add(table, Row{points.data(), node.table_count()}, 0, 0, free);
        } else if (state >= 0) {  // only one entry of each row is read, so only its two ends matter
            points.resize(2 * agreeing_.size());
            for (int at = 0; at < length(agreeing_); at++) {
                double* ends = &points[2 * at];
                ends[0] = node.end(agreeing_[at], state, false), ends[1] = node.end(agreeing_[at], state, true);
                add(table, Row{ends, ends[0] < ends[1] ? 2 : 1}, at, agreeing_[at], free);
                clock.spend(20);
            }
        } else {
            table.head = table.variable;
            for (int at = 0; at < length(agreeing_); at++) {
                Row row = whole_row(node, agreeing_[at]);
                if (row.boxed) node.write_centre(agreeing_[at], &table.centre[at * width]);
                add(table, row, at * width, agreeing_[at], free);
                clock.spend(20.0 + width * (node.form() == BOXED ? 100 : 1));
            }
        }
        table.end_row = length(rows);
        if (table.end_row == table.first_row) return;
        table.spread = std::count_if(rows.begin() + table.first_row, rows.end(),
                                     [](const Row& row) { return row.mass > 0; }) == length(agreeing_);
        table.row_at.assign(table.centre.size(), -1);
        for (int row = table.first_row; row < table.end_row; row++)
            std::fill_n(&table.row_at[rows[row].cell], table.width, row);
    }

    Row whole_row(const Packed& node, int row) {
        int width = node.states();
        if (node.form() == LISTED) return simplest({node.vertices(row), node.vertex_count(row)}, width);
        if (node.form() == SPREAD) return {node.lower(row), node.mass(row) > 0 ? width : 1, node.mass(row)};
        vector<double> points = corners(node.lower(row), node.upper(row), width);
        if (points.empty()) return {node.lower(row), width, 0, node.upper(row), true};
        int count = length(points) / width;
        return simplest({kept_.emplace_back(std::move(points)).data(), count}, width);
    }

    // Two vertices on two states are a spread row, which is faster. The rarer state gives the mass its digits.
    Row simplest(Row listed, int width) {
        if (width != 2 || listed.count != 2) return listed;
        listed.width = width;
        Range first = listed.range(0), second = listed.range(1), rarer = first.high < second.high ? first : second;
        double mass = rarer.high - rarer.low;
        if (mass == 0 || std::abs((first.high - first.low) - (second.high - second.low)) > 1e-15) return listed;
        return {kept_.emplace_back(vector{first.low, second.low}).data(), 2, mass};
    }

    void add(Table& table, Row row, int cell, int origin, bool free) {
        row.cell = cell, row.width = table.width, row.origin = origin, row.first = vertex_count,
        row.point = boxed_cells;
        for (int at = 0; at < row.width && !row.boxed; at++) {
            int listed = row.mass > 0 ? 1 : row.count;
            double sum = 0;
            for (int vertex = 0; vertex < listed; vertex++) sum += row.vertex(vertex)[at];
            table.centre[cell + at] = sum / listed + row.mass / row.width;
        }
        if (!free || row.count == 1) return;
        rows.push_back(row), vertex_count += row.count, boxed_cells += row.boxed ? row.width : 0;
    }
};
