// Lowers the sum of the gains by probing the largest ones.
#pragma once

#include <tuple>
#include <utility>

#include "gains.hpp"

class Prober {
  public:
    vector<double> blame;  // by row: its part in the gains that probes left positive

    Prober(Gains& gains, double& count)
        : blame(gains.region.left.size()),
          gains_(gains),
          region_(gains.region),
          clock_(region_.model.clock),
          count_(count),
          kept_(blame.size()),
          demand_(gains.main.gains.size()),
          booked_(demand_),
          paid_(demand_),
          known_(demand_.size(), INF) {}

    // What probes found holds until the model, the order or the divisors change, or the region grows.
    void forget() {
        if (!remembers_) return;
        std::fill(known_.begin(), known_.end(), INF), std::fill(booked_.begin(), booked_.end(), 0.0);
        remembers_ = false;
    }

    // Applies it to new gains.
    void recall() {
        vector<double>& gains = gains_.main.gains;
        for (int at = 0; remembers_ && at < length(gains); at++)
            gains[at] = std::min(gains[at], known_[at]) + booked_[at];
    }

    // A probe has an order of its own for the tables beside its path. A few of the largest gains choose it.
    void choose_order() {
        vector<Move> moves = sorted([&](int number) { return gains_.main.gains[number]; });
        vector<Side>&order = gains_.probed.earlier, chosen(order.size(), FIRST);
        double least = INF;
        for (Side side : {FIRST, SECOND}) {
            order.assign(order.size(), side);
            double sum = 0;
            for (int at = 0; length(moves) > 50 && at < length(moves) / 10; at += 1 + at / 2)
                gains_.probe(moves[at].row, moves[at].vertex), sum += (1 + at / 2) * gains_.total(gains_.probed);
            if (sum < least) least = sum, chosen = order;
        }
        order = chosen;
    }

    // Goes on while that can bring the sum below `room` or remove much of the excess, and while `wanted(sum)`.
    template <class Wanted>
    double lower(double room, Wanted wanted) {
        vector<double>& gains = gains_.main.gains;
        vector<Move> moves = sorted([&](int number) { return gains[number]; });
        for (int row : gains_.main.rows) {
            kept_[row] = blame[row] = 0;
            region_.each_vertex(row, [&](int, int number) { demand_[number] = 0; });
        }
        double total = gains_.total(), stuck = 0;
        payer_ = -1;
        auto over = [&] { return total < 0.95 * room || !wanted(total); };
        auto sharpen = [&](Move move, bool last) {
            total -= gains_.most(gains_.main, move.row);
            double gain = probe(move.row, move.vertex, last);
            total += gains_.most(gains_.main, move.row);
            return gain;
        };
        for (Move move : moves) {
            bool boxed = region_.tables.rows[move.row].boxed;
            if (move.rank <= kept_[move.row] && !boxed) continue;
            if (over() || (stuck > room && total - stuck < 0.05 * (stuck - room))) break;
            stuck -= kept_[move.row];
            bool known = known_[region_.tables.rows[move.row].first + move.vertex] < INF;
            double gain = known ? move.rank : sharpen(move, false);
            stuck += kept_[move.row] = std::max(kept_[move.row], gain + (boxed ? kept_[move.row] : 0));
        }
        // What is left is booked against costs, which are first sharpened where they are wanted most.
        vector<Move> left = sorted([&](int number) { return known_[number] < INF ? gains[number] : 0; });
        vector<Move> costs = sorted(
            [&](int number) { return known_[number] < INF ? 0 : demand_[number] + std::min(gains[number], 0.0); });
        for (int at = 0; at < std::min(length(costs), 2 * length(left)) && !over(); at++) sharpen(costs[at], false);
        for (Move move : left)
            if (!over()) sharpen(move, true);
        return gains_.total();
    }

  private:
    struct Move {
        double highest, rank;  // of its row, and its own
        int row, vertex;
    };
    Gains& gains_;
    Region& region_;
    Clock& clock_;
    double& count_;
    vector<double> kept_;            // by row: its largest probed gain
    vector<double> demand_;          // by vertex: what probed gains would book against it
    vector<double> booked_, known_;  // by vertex: others' gains that it bears, and its own if it was probed
    vector<double> paid_;            // by vertex: what the row that was probed last has booked against it
    vector<int> creditors_;          // the vertices where that is not zero
    int payer_ = -1;
    bool remembers_ = false;

    // The vertices with a positive rank, highest first, but each row's together.
    template <class Rank>
    vector<Move> sorted(Rank rank) const {
        vector<Move> moves;
        for (int row : gains_.main.rows) {
            double highest = gains_.most(row, rank);
            region_.each_vertex(row, [&](int vertex, int number) {
                if (rank(number) > 0) moves.push_back({highest, rank(number), row, vertex});
            });
        }
        std::sort(moves.begin(), moves.end(), [](const Move& a, const Move& b) {
            return std::tie(a.highest, a.row, a.rank, a.vertex) > std::tie(b.highest, b.row, b.rank, b.vertex);
        });
        return moves;
    }

    // A row takes only one of its vertices, so what was booked for one serves the next too.
    void use_earlier_bookings(int row) {
        if (std::exchange(payer_, row) != row || region_.tables.rows[row].boxed) {
            for (int number : creditors_) paid_[number] = 0;
            creditors_.clear();
        }
        for (int number : creditors_) gains_.probed.gains[number] -= paid_[number] / gains_.factor(row).high;
    }

    // A move may pay only if other rows move too. Where that costs them more than it adds here, the gain is booked
    // against their costs: if that clears it, or else at the `last` chance.
    double probe(int row, int vertex, bool last) {
        vector<double>&gains = gains_.main.gains, &cross = gains_.probed.gains;
        const vector<int>& others = gains_.probed.rows;
        int own = region_.tables.rows[row].first + vertex;
        double value = gains_.probe(row, vertex), all = 0, covered = 0;
        Range factor = gains_.factor(row);
        use_earlier_bookings(row);
        auto cover = [&](int number) { return std::max(0.0, std::min(cross[number], -gains[number] / factor.high)); };
        for (int other : others) {
            double most = gains_.most(gains_.probed, other);
            all += most,
                covered += most - gains_.most(other, [&](int number) { return cross[number] - cover(number); });
        }
        count_++, remembers_ = true, clock_.spend(10.0 * length(others));
        double excess = value + all, share = 0;
        if (excess > 0 && covered > 0 && (last || excess < covered)) share = std::min(1.0, excess / covered);
        double bound = high((excess - share * covered) * factor);
        known_[own] = gains[own] - booked_[own];
        if (bound < known_[own]) {
            gains[own] = (known_[own] = bound) + booked_[own];
            for (int at = 0; share > 0 && at < length(others); at++)
                region_.each_vertex(others[at], [&](int, int number) {
                    double amount = share * cover(number) * factor.high;
                    if (amount > 0 && !paid_[number]) creditors_.push_back(number);
                    gains[number] += amount, booked_[number] += amount, paid_[number] += amount;
                    if (gains[number] > -1e-9 * amount) gains[number] = std::max(gains[number], 0.0);  // used up
                });
        }
        if (last || gains[own] <= 0 || all <= 0) return gains[own];
        double part = gains[own] / all;
        for (int other : others) {
            blame[other] += part * gains_.most(gains_.probed, other);
            region_.each_vertex(other,
                                [&](int, int number) { demand_[number] += part * std::max(cross[number], 0.0); });
        }
        return gains[own];
    }
};
