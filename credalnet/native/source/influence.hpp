// The range of a probability while one row alone moves through its set (Chan and Darwiche's sensitivity analysis).
//
// The weights of the event and of its complement are linear in each table, so their derivatives say it all.
#pragma once

#include "query.hpp"

// The weights of the event and of its complement. Both are sums without a subtraction, so rare events keep their
// digits.
struct Odds {
    double yes = 0, no = 0;

    Odds operator+(Odds other) const { return {yes + other.yes, no + other.no}; }
    Odds operator*(double factor) const { return {yes * factor, no * factor}; }
    double probability() const { return yes / (yes + no); }
};

class Influences {
  public:
    double value;  // in the model at the centre

    // `event` is 1 or 0 for each cell of the targets.
    Influences(const Query& query, const Network& network, const double* event, Clock& clock)
        : tables_(query.tables), network_(network), clock_(clock), slopes_(tables_.tables.size()) {
        Model model(tables_, *query.tree, clock);
        vector<double> weights(event, event + query.tree->nodes[query.tree->root].size);
        Odds totals;
        for (double Odds::* side : {&Odds::yes, &Odds::no}) {
            totals.*side = std::inner_product(weights.begin(), weights.end(), model.totals(), 0.0);
            model.sweep(
                weights.data(), [](int) { return true; },
                [&](int table) {
                    slopes_[table].resize(tables_.tables[table].centre.size());
                    for (int at = 0; at < length(slopes_[table]); at++)
                        slopes_[table][at].*side = model.down(table).cells[at];
                });
            for (double& weight : weights) weight = 1 - weight;
        }
        value = totals.probability();
    }

    // Widens the range of each row of a table that agrees with the evidence, or the one range of whole tables.
    // Without `sets`, it writes instead the odds that each row would give if it were certain of each state.
    void widen(int number, const double* sets, double* out) {
        const Table& table = tables_.tables[number];
        const vector<Odds>& slopes = slopes_[number];
        int state = network_.observed[table.variable], states = tables_.sizes[table.variable];
        int first = std::max(state, 0), width = state < 0 ? states : 1;
        network_.agreeing_rows(table.variable, rows_);
        auto share = [&](int at, const double* cells) {
            return std::inner_product(&slopes[at * width], &slopes[at * width] + width, cells, Odds{});
        };
        Packed node{sets};
        if (sets && node.form() == WHOLE) {
            for (int which = 0; which < node.table_count(); which++) {
                Odds odds;
                for (int at = 0; at < length(rows_); at++)
                    odds = odds + share(at, node.listed(rows_[at], which) + first);
                include(odds, out), clock_.spend(length(slopes));
            }
            return;
        }
        later_.assign(rows_.size() + 1, {});
        for (int at = length(rows_) - 1; at >= 0; at--)
            later_[at] = later_[at + 1] + share(at, &table.centre[at * width]);
        Odds earlier;
        for (int at = 0; at < length(rows_); earlier = earlier + share(at, &table.centre[at * width]), at++) {
            certain_.assign(states, earlier + later_[at + 1]);
            bool matters = false;
            for (int cell = 0; cell < width; cell++) {
                Odds slope = slopes[at * width + cell];
                certain_[first + cell] = certain_[first + cell] + slope, matters |= slope.yes + slope.no > 0;
            }
            if (!sets)
                std::copy(certain_.begin(), certain_.end(), reinterpret_cast<Odds*>(out) + size_t(rows_[at]) * states);
            else if (matters)
                widen_row(node, rows_[at], out + 2 * size_t(rows_[at]));
            clock_.spend(20 + 10 * states);
        }
    }

  private:
    const Tables& tables_;
    const Network& network_;
    Clock& clock_;
    vector<vector<Odds>> slopes_;  // by table and cell
    vector<Odds> later_, certain_;
    vector<int> rows_, order_;

    // A model in which the evidence is impossible does not count, and nor does a move that rounding explains.
    void include(Odds odds, double* ends) const {
        if (odds.yes + odds.no == 0 || std::abs(odds.probability() - value) <= 1e-12 * value) return;
        ends[0] = std::min(ends[0], odds.probability()), ends[1] = std::max(ends[1], odds.probability());
    }

    Odds mixed(const double* row) const { return std::inner_product(certain_.begin(), certain_.end(), row, Odds{}); }

    void widen_row(Packed node, int row, double* ends) {
        int states = node.states();
        if (node.form() == LISTED) {
            for (int vertex = 0; vertex < node.vertex_count(row); vertex++)
                include(mixed(node.listed(row, vertex)), ends);
        } else if (node.form() == SPREAD) {
            Odds fixed = mixed(node.lower(row));
            for (int state = 0; state < states && node.mass(row) > 0; state++)
                include(fixed + certain_[state] * node.mass(row), ends);
        } else {
            Row box{node.lower(row), states, 0, node.upper(row), true};
            box.width = states;
            vector<double> gains(states), point(states);
            for (int end : {0, 1})  // Dinkelbach's iteration
                for (double level = NAN; level != ends[end];) {
                    level = ends[end];
                    for (int at = 0; at < states; at++)
                        gains[at] = (end ? 1 : -1) * (certain_[at].yes * (1 - level) - certain_[at].no * level);
                    box.write_best(gains.data(), point.data(), order_), include(mixed(point.data()), ends);
                }
        }
    }
};
