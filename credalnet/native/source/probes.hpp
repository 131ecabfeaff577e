// Lowers the sum of the gains by probing the largest ones.
#pragma once

#include <tuple>
#include <utility>

#include "gains.hpp"
#include "probe.hpp"

class Prober {
  public:
    vector<double> blame;  // by row: its part in the gains that probes left positive

    Fans fans;
    Probe probed, paired;  // for a move, and for a second move on top of it

    Prober(Gains& gains, double& count)
        : blame(gains.region.left.size()),
          fans(gains.region.tree),
          probed(gains.region, fans, gains),
          paired(gains.region, fans, gains),
          gains_(gains),
          region_(gains.region),
          clock_(region_.model.clock),
          count_(count),
          kept_(blame.size()),
          demand_(gains.gains.size()),
          booked_(demand_),
          paid_(demand_),
          known_(demand_.size(), INF),
          bare_(known_) {}

    // What probes found holds until the model, the order or the divisors change, or the region grows.
    void forget() {
        if (remembers_) cancel_bookings(), bare_ = known_;
        remembers_ = false;
    }

    // Applies it to new gains.
    void recall() {
        vector<double>& gains = gains_.gains;
        for (int at = 0; remembers_ && at < length(gains); at++)
            gains[at] = std::min({gains[at], known_[at], bare_[at]}) + booked_[at];
    }

    // From now on a probe is for one move.
    void probe_singly() { price_ = INF, pairs_ = false; }

    // Lets every move be probed again, with second moves on top of it, and finely enough for this excess.
    void probe_deeper(double excess) {
        if (pairs_ && doubt_ > 0.2 * excess) price_ /= 4;
        price_ = std::min(price_, PRICE * excess), pairs_ = true, cancel_bookings();
    }

    bool used() const { return price_ < INF; }
    bool pairs() const { return pairs_; }

    // A probe has an order of its own for the tables beside its path. A few of the largest gains choose it.
    void choose_order() {
        vector<Move> moves = sorted([&](int number) { return gains_.gains[number]; });
        vector<Side>&order = probed.earlier, chosen(order.size(), FIRST);
        double least = INF;
        for (Side side : {FIRST, SECOND}) {
            order.assign(order.size(), side);
            double sum = 0;
            for (int at = 0; length(moves) > 50 && at < length(moves) / 10; at += 1 + at / 2)
                probed.of_move(moves[at].row, moves[at].vertex, 1e-4 * moves[at].rank),
                    sum += (1 + at / 2) * probed.bound();
            if (sum < least) least = sum, chosen = order;
        }
        paired.earlier = order = chosen;
    }

    // Goes on while that can bring the sum below `room` or remove much of the excess, and while `wanted(sum)`.
    template <class Wanted>
    double lower(double room, Wanted wanted) {
        vector<double>& gains = gains_.gains;
        vector<Move> moves = sorted([&](int number) { return gains[number]; });
        for (int row : gains_.rows) {
            kept_[row] = blame[row] = 0;
            region_.each_vertex(row, [&](int, int number) { demand_[number] = 0; });
        }
        double total = gains_.total(), stuck = 0;
        payer_ = -1, doubt_ = 0;
        if (!pairs_) price_ = std::min(price_, PRICE * total);
        auto over = [&] { return total < 0.95 * room || !wanted(total); };
        auto sharpen = [&](Move move, bool last) {
            total -= gains_.most(move.row);
            double gain = probe(move.row, move.vertex, last);
            total += gains_.most(move.row);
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
    // The price of a cell as a part of the sum, and how many times that a second move must gain to be probed.
    static constexpr double PRICE = 1e-6, PAIR = 300;
    Gains& gains_;
    Region& region_;
    Clock& clock_;
    double& count_;
    vector<double> kept_;            // by row: its largest probed gain
    vector<double> demand_;          // by vertex: what probed gains would book against it
    vector<double> booked_, known_;  // by vertex: others' gains that it bears, and its own if it was probed
    vector<double> bare_;            // by vertex: its own without any booking
    vector<double> paid_;            // by vertex: what the row that was probed last has booked against it
    vector<int> creditors_;          // the vertices where that is not zero
    int payer_ = -1;
    double price_ = INF;
    double doubt_ = 0;  // the part of the last sum that came from the price
    bool remembers_ = false, pairs_ = false;

    void cancel_bookings() {
        std::fill(known_.begin(), known_.end(), INF), std::fill(booked_.begin(), booked_.end(), 0.0);
    }

    static bool before(const Move& a, const Move& b) {
        return std::tie(a.highest, a.row, a.rank, a.vertex) > std::tie(b.highest, b.row, b.rank, b.vertex);
    }

    // The vertices with a positive rank, highest first, but each row's together.
    template <class Rank>
    vector<Move> sorted(Rank rank) const {
        vector<Move> moves;
        for (int row : gains_.rows) {
            double highest = gains_.most(row, rank);
            region_.each_vertex(row, [&](int vertex, int number) {
                if (rank(number) > 0) moves.push_back({highest, rank(number), row, vertex});
            });
        }
        std::sort(moves.begin(), moves.end(), before);
        return moves;
    }

    // Probes the largest gains of a probe in turn, until its move is known to cost what is `wanted` of it.
    void probe_pairs(Range factor, double wanted) {
        vector<double>& cross = probed.gains;
        double own_price = price_ / factor.high, excess = probed.settled + wanted / factor.low;
        vector<Move> moves;
        for (int row : probed.rows) {
            excess += probed.most(row);
            region_.each_vertex(row, [&](int vertex, int number) {
                if (cross[number] > PAIR * own_price) moves.push_back({cross[number], cross[number], row, vertex});
            });
        }
        std::sort(moves.begin(), moves.end(), before);
        for (auto move = moves.begin(); move != moves.end() && excess > 0; move++) {
            const Row& row = region_.tables.rows[move->row];
            double most = probed.most(move->row);
            if (move->rank < most && !row.boxed) continue;  // a vertex of its row stays higher
            Range inner = probed.factors[row.table];
            paired.of_move(move->row, move->vertex, own_price / inner.high, &probed);
            cross[row.first + move->vertex] = std::min(move->rank, high(paired.bound() * inner));
            excess += probed.most(move->row) - most;
        }
    }

    // A row takes only one of its vertices, so what was booked for one serves the next too.
    void use_earlier_bookings(int row) {
        if (std::exchange(payer_, row) != row || region_.tables.rows[row].boxed) {
            for (int number : creditors_) paid_[number] = 0;
            creditors_.clear();
        }
        for (int number : creditors_) probed.gains[number] -= paid_[number] / gains_.factor(row).high;
    }

    // Lemma 6 of docs/proofs.md. A move may pay only if other rows move too. Where that costs them more than it adds
    // here, the gain is booked against their costs: if that clears it, or else at the `last` chance.
    double probe(int row, int vertex, bool last) {
        vector<double>&gains = gains_.gains, &cross = probed.gains;
        const vector<int>& others = probed.rows;
        int own = region_.tables.rows[row].first + vertex;
        Range factor = gains_.factor(row);
        probed.of_move(row, vertex, price_ / factor.high);
        double value = probed.settled, all = 0, covered = 0;
        if (pairs_) probe_pairs(factor, booked_[own] + (gains[own] <= 0 ? demand_[own] : 0));
        bare_[own] = std::min(bare_[own], high(probed.bound() * factor));
        use_earlier_bookings(row);
        auto cover = [&](int number) { return std::max(0.0, std::min(cross[number], -gains[number] / factor.high)); };
        for (int other : others) {
            double most = probed.most(other);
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
        if (last && gains[own] > 0) doubt_ += probed.doubt * factor.high;
        if (last || gains[own] <= 0 || all <= 0) return gains[own];
        double part = gains[own] / all;
        for (int other : others) {
            blame[other] += part * probed.most(other);
            region_.each_vertex(other,
                                [&](int, int number) { demand_[number] += part * std::max(cross[number], 0.0); });
        }
        return gains[own];
    }
};
