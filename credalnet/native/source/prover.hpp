// Proves that no model scores above a level, by fixing rows, by probes and by branching.
#pragma once

#include "climb.hpp"
#include "divisors.hpp"

enum Verdict { PROVED, BEATEN, UNDECIDED, STUCK };

class Prover {
  public:
    Model model;
    Region region;
    double needed = INF;  // after an attempt: about the lowest level that it would have proved without branching

    Prover(const Tables& tables, const Tree& tree, Goal& goal, Progress& progress, Clock& clock)
        : model(tables, tree, clock), region(model), tables_(tables), tree_(tree), goal_(goal), progress_(progress),
          clock_(clock), gains_(region), blame_(tables.rows.size()) {}

    // Back to all models, and to the best one.
    void reset() {
        region.drop_divisors(), region.undo(0), model.adopt(goal_.choice);
    }

    // Chooses the order of the tables that leaves the least doubt about the best model, and returns that doubt.
    double choose_order(double budget) {
        reset();
        vector<double> weights = goal_.objective.weights(goal_.best);
        double end = clock_.work + budget, mass = goal_.objective.mass(model), least = INF;
        vector<Side> chosen;
        auto consider = [&](const vector<Side>& order) {
            gains_.main.earlier = order;
            gains_.in_turn(weights);
            double doubt = gains_.total();
            if (chosen.empty() || doubt < 0.85 * least) least = doubt, chosen = order;
            gains_.main.earlier = chosen;
        };
        region.admit_model(), model.totals();
        consider(vector<Side>(tree_.nodes.size(), FIRST)), consider(vector<Side>(tree_.nodes.size(), SECOND));
        for (int node : tree_.downwards) {
            const Node& own = tree_.nodes[node];
            if (own.leaf() || !region.open(own.first) || !region.open(own.second) || clock_.work > end) continue;
            vector<Side> order = chosen;
            order[node] = third(ABOVE, order[node]);
            consider(order);
        }
        return least / mass;
    }

    // From now on the model stays where branching puts it, and every rule is used even where it does not pay.
    void audit(Random& random) {
        auditing_ = true;
        for (Side& side : gains_.main.earlier) side = random.below(2) ? FIRST : SECOND;
    }

    // Depth first. What is ruled out holds for this level only.
    Verdict attempt(double level, double budget) {
        struct Fork {
            int mark, row, pick;
        };
        vector<Fork> forks;
        reset();
        level_ = level, weights_ = goal_.objective.weights(level), needed = INF;
        budget_ = budget, end_ = clock_.work + budget, at_root_ = true;
        least_mass_ = goal_.objective.kind == POSTERIOR ? masses().low : (1 - 1e-9) * goal_.objective.mass(model);
        prove_by_ranges();
        for (;; at_root_ = false) {
            Verdict verdict = examine();
            if (verdict == BEATEN || verdict == STUCK || (verdict == PROVED && forks.empty())) return verdict;
            if (clock_.work > end_) return UNDECIDED;
            if (verdict == UNDECIDED) {
                forks.push_back({region.mark(), culprit_, model.picks[culprit_]});
                region.forbid(culprit_, model.picks[culprit_]);
                continue;
            }
            auto [mark, row, pick] = forks.back();
            forks.pop_back(), region.undo(mark);
            region.each_vertex(row, [&, row = row, pick = pick](int vertex, int) {
                if (vertex != pick) region.forbid(row, vertex);
            });
        }
    }

  private:
    static constexpr double ROUNDING = 1e-12;
    const Tables& tables_;
    const Tree& tree_;
    Goal& goal_;
    Progress& progress_;
    Clock& clock_;
    Gains gains_;
    vector<double> blame_, weights_;
    double level_ = 0, budget_ = 0, end_ = 0, least_mass_ = 0;
    double mass_ = 0, room_ = 0;  // of the model: what the gains may add up to before they reach the level
    bool at_root_ = true, divided_ = false, auditing_ = false;
    int culprit_ = -1;

    Range masses() {
        Range sum{0, 0};
        region.totals().visit([&](auto* cells) {
            for (int at = 0; at < length(weights_); at++) sum += {low(cells[at]), high(cells[at])};
        });
        return sum;
    }

    // The best score if each total could be anywhere in its range. It is crude, but never trivial.
    void prove_by_ranges() {
        const vector<double>& values = goal_.objective.values;
        region.totals().visit([&](auto* cells) {
            if (goal_.objective.kind == EVIDENCE) return goal_.prove(high(cells[0] * values[0]) / goal_.objective.mass(model));
            vector<int> order(values.size());
            std::iota(order.begin(), order.end(), 0);
            std::sort(order.begin(), order.end(), [&](int a, int b) { return values[a] > values[b]; });
            double sum = 0, mass = 0, most = -INF, whole = goal_.objective.mass(model);
            for (int at : order) sum += values[at] * low(cells[at]), mass += low(cells[at]);
            for (int at : order) {
                double more = high(cells[at]) - low(cells[at]);
                if (goal_.objective.kind == PRIOR) more = std::min(more, std::max(whole - mass, 0.0));
                sum += values[at] * more, mass += more;
                if (mass > 0) most = goal_.objective.kind == PRIOR ? sum / mass : std::max(most, sum / mass);
            }
            goal_.prove(most + 1e-9);
        });
    }

    bool ranges_suffice() {
        double most = goal_.objective.kind == EVIDENCE ? -level_ * mass_ : 0;
        region.totals().visit([&](auto* cells) {
            for (int at = 0; at < length(weights_); at++) most += high(cells[at] * weights_[at]);
        });
        return most <= 0;
    }

    Verdict examine() {
        progress_.nodes++;
        double before = INF;
        for (bool probing = auditing_;;) {
            region.drop_divisors(), region.admit_model(), divided_ = false;
            for (int round = 0; round < 3 && !auditing_ && improve(region, weights_); round++) continue;
            double score = goal_.offer(model);
            if (score > level_) return BEATEN;
            mass_ = goal_.objective.mass(model);
            if (!region.open(tree_.root) || ranges_suffice()) return PROVED;
            int mark = region.mark();
            std::fill(blame_.begin(), blame_.end(), 0.0);
            fix_dominated_rows();
            if (!region.open(tree_.root)) return PROVED;
            double largest = goal_.objective.kind == POSTERIOR ? masses().high : mass_;
            room_ = (mass_ > 0 ? (level_ - score) * mass_ : 0) - ROUNDING * largest;
            gains_.in_turn(weights_);
            double total = note(gains_.total());
            if (probing && total > room_) try_divisors(total), total = probe();
            if (total <= room_) return PROVED;
            drop_costly_vertices(total);
            if (clock_.work > end_) return UNDECIDED;
            bool progress = region.mark() > mark && total - room_ < 0.8 * before;
            before = total - room_;
            if (progress || !model_is_inside()) continue;
            if (probing) return choose_culprit() ? UNDECIDED : STUCK;
            probing = true;
        }
    }

    // Before any branching, even a sum of gains that is too large proves something.
    double note(double total) {
        if (!(total < INF)) throw Failure{OUT_OF_RANGE};
        if (!at_root_) return total;
        double excess = std::max(total - room_, 0.0);
        if (mass_ > 0) needed = std::min(needed, level_ + excess / mass_);
        if (!divided_ && excess < least_mass_) goal_.prove(level_ + excess / least_mass_);
        return total;
    }

    void fix_dominated_rows() {
        gains_.alone(weights_, [&](int row) {
            if (tables_.rows[row].boxed && gains_.most(gains_.main, row) > 0) return;  // its moves hang together
            region.each_vertex(row, [&](int vertex, int number) {
                if (vertex != model.picks[row] && gains_.main.gains[number] <= 0) region.forbid(row, vertex);
            });
        });
    }

    // A vertex that costs more than all other rows can gain keeps every model below the level.
    void drop_costly_vertices(double total) {
        region.each_open_row([&](int row) {
            if (tables_.rows[row].boxed) return;  // it can make any small part of a move
            double others = total - gains_.most(gains_.main, row);
            region.each_vertex(row, [&](int vertex, int number) {
                if (others + gains_.main.gains[number] < room_ && region.left[row] > 1) region.forbid(row, vertex);
            });
        });
    }

    bool model_is_inside() const {
        for (int row = 0; row < length(tables_.rows); row++)
            if (!region.allowed[tables_.rows[row].first + model.picks[row]]) return false;
        return region.open(tree_.root);
    }

    // The row to branch on. There is none if the doubt lies with boxed rows, which have no vertices to part.
    bool choose_culprit() {
        double worst = -1, boxed = 0;
        culprit_ = -1;
        region.each_open_row([&](int row) {
            double blame = gains_.most(gains_.main, row) + blame_[row];
            if (tables_.rows[row].boxed)
                boxed = std::max(boxed, blame);
            else if (blame > worst)
                worst = blame, culprit_ = row;
        });
        return worst >= 0.1 * boxed;
    }

    void try_divisors(double total) {
        if (goal_.objective.kind == EVIDENCE || !(at_root_ || auditing_)) return;
        if (!Divider(gains_, auditing_).divide(weights_, budget_ / 30)) return;
        gains_.in_turn(weights_);
        if (!(divided_ = auditing_ || gains_.total() < 0.7 * total)) region.drop_divisors(), gains_.in_turn(weights_);
    }

    // Probes the largest gains, for as long as that can change the verdict or much of the sum.
    double probe() {
        struct Move {
            double gain;
            int row, vertex;
        };
        vector<Move> moves;
        region.each_open_row([&](int row) {
            region.each_vertex(row, [&](int vertex, int number) {
                if (gains_.main.gains[number] > 0) moves.push_back({gains_.main.gains[number], row, vertex});
            });
        });
        std::stable_sort(moves.begin(), moves.end(), [](const Move& a, const Move& b) { return a.gain > b.gain; });
        vector<double> kept(tables_.rows.size());  // the largest probed gain of each row
        double total = gains_.total(), stuck = 0;
        for (auto [gain, row, vertex] : moves) {
            bool boxed = tables_.rows[row].boxed;
            if (gain <= kept[row] && !boxed) continue;
            if (clock_.work > end_ || total < 0.9 * room_ || (stuck > room_ && total - stuck < 0.2 * (stuck - room_))) break;
            total -= gains_.most(gains_.main, row), stuck -= kept[row];
            kept[row] = std::max(kept[row], sharpen(row, vertex) + (boxed ? kept[row] : 0));
            total += gains_.most(gains_.main, row), stuck += kept[row];
            note(total + ROUNDING * mass_);
        }
        return note(gains_.total());
    }

    // Lowers one gain by a probe. The move may pay only if other rows move too, and where that costs them more
    // than it adds here, the gain is booked against their cost.
    double sharpen(int row, int vertex) {
        progress_.probes++;
        vector<double>&gains = gains_.main.gains, &cross = gains_.probed.gains;
        double value = gains_.probe(row, vertex), all = 0, covered = 0;
        Range factor = gains_.factor(row);
        auto cover = [&](int number) { return std::max(0.0, std::min(cross[number], -gains[number] / factor.high)); };
        for (int other : gains_.crossed) {
            double most = gains_.most(gains_.probed, other);
            all += most, covered += most - gains_.most(other, [&](int number) { return cross[number] - cover(number); });
        }
        clock_.spend(10.0 * length(gains_.crossed));
        double share = value + all > 0 && covered > 0 ? std::min(1.0, (value + all) / covered) : 0;
        double bound = high((value + all - share * covered) * factor);
        double& own = gains[tables_.rows[row].first + vertex];
        if (bound < own) {
            own = bound;
            for (int other : gains_.crossed)
                region.each_vertex(other, [&](int, int number) { gains[number] += share * cover(number) * factor.high; });
        }
        if (own > 0 && all > 0)
            for (int other : gains_.crossed) blame_[other] += own * gains_.most(gains_.probed, other) / all;
        return own;
    }
};
