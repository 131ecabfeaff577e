// Settles the rows whose influence on the objective has a known sign (Wellman's qualitative networks).
// docs/proofs.md has the argument, under "Signs".
#pragma once

#include "goal.hpp"

class Signs {
  public:
    Choice choice;        // the given one, with the settled rows moved
    vector<int> settled;  // by row: its vertex, or -1. Boxed rows have none, even if they are settled
    int open_rows;

    Signs(const Tables& tables, const Scope& targets, const Objective& objective, Choice centre, Clock& clock)
        : choice(std::move(centre)),
          settled(tables.rows.size(), -1),
          open_rows(length(settled)),
          tables_(tables),
          signs_(tables.sizes.size(), NONE) {
        // Evidence below a variable gives it an influence on the denominator too.
        for (const Table& table : tables.tables)
            if (objective.kind == POSTERIOR && !table.has_variable() && !table.scope.empty()) return;
        spread(targets, objective.values.data(), 1, objective.kind == EVIDENCE ? NONE : RISING);
        for (int number = length(tables.tables) - 1; number >= 0; number--) {
            const Table& table = tables.tables[number];
            Scope parents = table.scope;
            int sign = objective.values[0] > 0 ? RISING : FALLING, states = 1;
            if (table.has_variable())
                parents.pop_back(), sign = signs_[table.variable], states = tables.sizes[table.variable];
            for (int row = table.first_row; row < table.end_row && sign != MIXED_SIGNS; row++)
                if (!settle(row, sign, states)) sign = MIXED_SIGNS;
            if (sign != MIXED_SIGNS) tables.write_entries(number, choice, entries_);
            spread(parents, entries_.data(), states, sign);
            clock.spend(20 + (sign == MIXED_SIGNS ? 0 : 3.0 * double(table.centre.size() * table.scope.size())));
        }
    }

  private:
    // How the objective moves as a variable goes to a later state. Signs combine by `or`.
    enum { NONE, RISING, FALLING, MIXED_SIGNS };
    const Tables& tables_;
    vector<int> signs_, order_;
    vector<double> entries_, slopes_, other_;

    // The signs with which the second row differs from the first, in stochastic order. A row of one is a number.
    static int difference(const double* from, const double* to, int states) {
        if (states == 1) return *to > *from ? RISING : *to < *from ? FALLING : NONE;
        int found = NONE;
        // Sums from both ends, as only a small one keeps its digits.
        double heads[2] = {0, 0}, tails[2] = {0, 0}, margin = 1 + 4e-16 * states;
        for (int at = 0; at + 1 < states; at++) {
            heads[0] += from[at], heads[1] += to[at], tails[0] += from[states - 1 - at],
                tails[1] += to[states - 1 - at];
            if (tails[1] > margin * tails[0] || heads[0] > margin * heads[1]) found |= RISING;
            if (tails[0] > margin * tails[1] || heads[1] > margin * heads[0]) found |= FALLING;
        }
        return found;
    }

    // From a table's sign to its parents'.
    void spread(const Scope& parents, const double* entries, int states, int sign) {
        int size = states;
        for (int parent : parents) size *= tables_.sizes[parent];
        for (int at = length(parents) - 1, step = states; at >= 0 && sign != NONE;
             step *= tables_.sizes[parents[at--]]) {
            int arc = sign == MIXED_SIGNS ? sign : NONE, count = tables_.sizes[parents[at]];
            for (int cell = 0; cell < size && arc != MIXED_SIGNS; cell += states)
                if (cell / step % count) arc |= difference(entries + cell - step, entries + cell, states);
            signs_[parents[at]] |= sign == FALLING && (arc == RISING || arc == FALLING) ? arc ^ MIXED_SIGNS : arc;
        }
    }

    // Moves a row to the vertex that is the most extreme in stochastic order, if it has one.
    bool settle(int index, int sign, int states) {
        const Row& row = tables_.rows[index];
        if (row.width != states) return false;  // a whole table
        slopes_.resize(states);
        for (int at = 0; at < states; at++) slopes_[at] = sign == FALLING ? -1 - at : 1 + at;
        if (row.boxed || row.mass > 0) {
            tables_.respond(index, slopes_.data(), choice, order_);
        } else {
            int pick = 0, wanted = sign == FALLING ? FALLING : RISING;
            for (int vertex = 1; vertex < row.count; vertex++)
                if (difference(row.vertex(pick), row.vertex(vertex), states) == wanted) pick = vertex;
            for (int vertex = 0; vertex < row.count && sign != NONE; vertex++)
                if (difference(row.vertex(pick), row.vertex(vertex), states) & wanted) return false;
            choice.picks[index] = pick;
        }
        if (!row.boxed) settled[index] = choice.picks[index];
        return open_rows--, true;
    }
};
