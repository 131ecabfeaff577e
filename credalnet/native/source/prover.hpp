// Proves that no model scores above a level, by fixing rows, by probes and by branching. The rules are in the
// files that it includes, and docs/proofs.md has their lemmas. This one applies them in turn, within a budget.
#pragma once

#include "climb.hpp"
#include "divisors.hpp"
#include "narrowing.hpp"
#include "rules.hpp"

enum Verdict { PROVED, BEATEN, UNDECIDED, STUCK, FORK };  // the last is a node's, never an attempt's

class Prover {
  public:
    Model model;
    Region region;
    double doubt = INF;      // the sum of the gains around the best model, before any fixing or probing
    double needed = INF;     // after an attempt: about the lowest level that it would have proved without branching
    bool cut_short = false;  // and whether a larger budget might have lowered that
    double single = INF;     // and the gap that it left there before it probed pairs of moves
    double pairs_below = 0;  // which it does only if that gap is less

    Prover(const Tables& tables, const Tree& tree, Goal& goal, Progress& progress, Clock& clock)
        : model(tables, tree, clock),
          region(model, goal.settled),
          tables_(tables),
          tree_(tree),
          goal_(goal),
          progress_(progress),
          clock_(clock),
          gains_(region),
          prober_(gains_, progress.probes),
          divider_(gains_, prober_),
          narrower_(gains_, prober_.probed) {}

    // Whether all weights are so far from the limits of a double that an underflow cannot matter. A derivative is
    // then at most 1e150, so the totals lose at most 1e-158. The model must be at the centre.
    bool tame() {
        for (int node : tree_.downwards)
            for (int at = 0; at < tree_.nodes[node].size; at++)
                if (double cell = model.up(node).cells[at]; cell > 0 && cell < 1e-100) return false;
        Range whole = masses(region);
        return whole.low > 1e-50 && whole.high < 1e50;
    }

    // The region must be whole.
    void prove_by_ranges() { goal_.prove(best_in_ranges(region, goal_.objective)); }

    // Back to all models, and to the best one.
    void reset() { region.drop_divisors(), region.undo(0), model.adopt(goal_.choice), region.admit_settled(); }

    // Which child of each node comes first.
    vector<Side>& order() { return gains_.earlier; }

    // The order that leaves the least doubt about the best model. Many small gains count for more than their sum,
    // as probes do away with a few large ones.
    vector<Side> good_order(double budget) {
        reset();
        vector<double> weights = goal_.objective.weights(goal_.best);
        double end = clock_.work + budget, least = INF;
        vector<Side> chosen;
        auto consider = [&](const vector<Side>& sides) {
            order() = sides, gains_.in_turn(weights);
            double roots = 0;
            for (int row : gains_.rows) roots += std::sqrt(gains_.most(row));
            if (chosen.empty() || roots < 0.98 * least)
                least = roots, chosen = sides, doubt = gains_.total() / mass_of(model, goal_.objective);
        };
        region.admit_model(), break_ties(region, weights), model.totals();
        consider(vector<Side>(tree_.nodes.size(), FIRST)), consider(vector<Side>(tree_.nodes.size(), SECOND));
        for (int node : tree_.downwards) {
            const Node& own = tree_.nodes[node];
            if (own.leaf() || !region.open(own.first) || !region.open(own.second) || clock_.work > end) continue;
            vector<Side> sides = chosen;
            sides[node] = third(ABOVE, sides[node]);
            consider(sides);
        }
        return chosen;
    }

    // Narrows what holds for all models. Once that took far less than its budget, more would bring little.
    void study(double budget) {
        if (budget <= studied_) return;
        reset(), region.admit_model();
        double start = clock_.work;
        if (budget > 100 * tree_.work || auditing_) narrower_.study(0.5 * budget);
        if (goal_.objective.kind != EVIDENCE) divider_.study(budget);
        studied_ = budget > 1000 * tree_.work && clock_.work - start < 0.2 * budget ? 10 * budget : budget;
    }

    // From now on the model stays where branching puts it, and every rule is used even where it does not pay.
    void audit(Random& random) {
        auditing_ = divider_.always = narrower_.always = true;
        for (Pass* pass : std::initializer_list<Pass*>{&gains_, &prober_.probed, &prober_.paired})
            for (Side& side : pass->earlier) side = random.below(2) ? FIRST : SECOND;
        for (Probe* probe : {&prober_.probed, &prober_.paired}) probe->haste = std::pow(1e7, random.uniform());
        prober_.fans.dense = 2 * random.uniform(), pairs_below = random.below(3) ? INF : 0;
        study(random.below(2) ? 1e5 : 1e7);
    }

    // Depth first. What is ruled out holds for this level only. With a `reach`, it branches only if the root leaves
    // less than that, and then gets the budget for some nodes.
    Verdict attempt(double level, double budget, double reach = INF) {
        struct Fork {
            int mark, row;
            Choice choice;
        };
        vector<Fork> forks;
        reset();
        start_ = clock_.work, reach_ = reach, extended_ = false;
        level_ = level, weights_ = goal_.objective.weights(level), single = needed = paired_ = INF;
        budget_ = budget, end_ = clock_.work + budget, at_root_ = true;
        probes_ordered_ = budget < 200 * tree_.work || auditing_;
        checked_ = budget < 1e7 ? 0 : goal_.bound - level;  // a brief attempt stays brief
        least_mass_ =
            goal_.objective.kind == POSTERIOR ? masses(region).low : (1 - 1e-9) * mass_of(model, goal_.objective);
        for (;; at_root_ = false) {
            Verdict verdict = examine();
            if (verdict == BEATEN || verdict == STUCK || (verdict == PROVED && forks.empty())) return verdict;
            if (at_root_) cut_short = verdict == UNDECIDED;
            if (verdict == UNDECIDED || needed > level + reach) return UNDECIDED;
            if (spent() || forks.size() * tables_.rows.size() > MOST_KEPT_PICKS) return UNDECIDED;
            if (verdict == FORK) {
                forks.push_back({region.mark(), culprit_, model.choice()});
                region.forbid(culprit_, model.picks[culprit_]);
                continue;
            }
            const Fork& fork = forks.back();
            region.undo(fork.mark), model.adopt(fork.choice);
            region.each_vertex(fork.row, [&](int vertex, int) {
                if (vertex != model.picks[fork.row]) region.forbid(fork.row, vertex);
            });
            forks.pop_back();
        }
    }

  private:
    static constexpr double ROUNDING = 1e-12;
    static constexpr size_t MOST_KEPT_PICKS = 1 << 25;
    const Tables& tables_;
    const Tree& tree_;
    Goal& goal_;
    Progress& progress_;
    Clock& clock_;
    Gains gains_;
    Prober prober_;
    Divider divider_;
    Narrower narrower_;
    vector<double> weights_;
    double level_ = 0, reach_ = INF, budget_ = 0, start_ = 0, end_ = 0, least_mass_ = 0;
    double studied_ = 0;          // the largest budget for which `study` has nothing to add
    double checked_ = 0;          // the excess when the budget was last renewed
    double paired_ = INF;         // and when pairs were last probed anew
    double mass_ = 0, room_ = 0;  // of the model: what the gains may add up to before they reach the level
    bool at_root_ = true, extended_ = false, probes_ordered_ = false, divided_ = false, auditing_ = false;
    int culprit_ = -1;

    void forget() { prober_.forget(), narrower_.forget(); }

    // With all that earlier probes found, and with so much work for narrowing.
    void bound_gains(double narrowing) { narrower_.in_turn(weights_, narrowing), prober_.recall(); }

    Verdict examine() {
        progress_.nodes++;
        forget();
        double before = INF;
        if (at_root_ || (needed - goal_.best > 0.3 * single && !auditing_)) prober_.probe_singly();
        for (bool probing = auditing_, first = true;; first = false) {
            bool moved = region.admit_model();
            for (int round = 0; round < 3 && !auditing_ && improve(region, weights_); round++) moved = true;
            if (first && !auditing_ && budget_ > 1e6) break_ties(region, weights_);
            if (moved || divided_) forget();
            region.drop_divisors(), divided_ = false;
            double score = offer(model, goal_);
            if (score > level_) return BEATEN;
            mass_ = mass_of(model, goal_.objective);
            double threshold = goal_.objective.kind == EVIDENCE ? level_ * mass_ : 0;
            if (!region.open(tree_.root) || range_excess(region, weights_, threshold) <= 0) return PROVED;
            int mark = region.mark();
            drop_dominated(gains_, weights_);
            double crude = range_excess(region, weights_, threshold);
            if (!region.open(tree_.root) || crude <= 0) return PROVED;
            room_ = (mass_ > 0 ? (level_ - score) * mass_ : 0) - ROUNDING * magnitude(region, weights_);
            bound_gains(0);
            double total = note(gains_.total());
            bool paused = false;
            if (probing && total > room_ && !divider_.empty()) try_divisors(total), total = note(gains_.total());
            if (probing && total > room_ && (divided_ || crude > 0.1 * (total - room_))) {
                if (!std::exchange(probes_ordered_, true)) prober_.choose_order();
                total = narrow(total);
                // Once the sum is far lower, fixing rows is the cheaper way on.
                double whole = total, pause = divided_ || prober_.pairs() ? INF : clock_.work + 30 * tree_.work;
                total = note(prober_.lower(room_, [&](double sum) {
                    note(sum + ROUNDING * whole);
                    paused |= sum - room_ < 0.3 * (whole - room_) && clock_.work > pause;
                    return !paused && !spent();
                }));
            }
            if (total <= room_) return PROVED;
            drop_costly(gains_, total, room_);
            if (spent()) return UNDECIDED;
            bool progress = paused || (region.mark() > mark && total - room_ < 0.8 * before);
            before = total - room_;
            if (progress || !model_is_inside()) continue;
            if (probing && at_root_ && probe_deeper(before)) {
                before = 0;
                continue;
            }
            if (probing) return choose_culprit() ? FORK : STUCK;
            probing = true;
        }
    }

    // Starts a round of probes of pairs, unless the last one brought little. It costs far more than all before it.
    bool probe_deeper(double excess) {
        if (!prober_.pairs()) single = needed - goal_.best;
        if (!prober_.used() || (prober_.pairs() ? excess >= 0.7 * paired_ : single >= pairs_below)) return false;
        prober_.probe_deeper(paired_ = excess);
        end_ = std::max(end_, clock_.work + 4 * (clock_.work - start_));
        return true;
    }

    // The budget is renewed as long as each one does away with much of the excess, and once if that is within reach.
    bool spent() {
        if (clock_.work > end_ && reach_ < INF && needed <= level_ + reach_ && !std::exchange(extended_, true))
            end_ += 10 * (clock_.work - start_);
        if (clock_.work > end_ && at_root_ && needed - level_ < 0.8 * checked_ && needed > level_)
            checked_ = needed - level_, end_ += budget_, budget_ *= 1.5;
        return clock_.work > end_;
    }

    // Before any branching, even a sum of gains that is too large proves something.
    double note(double total) {
        if (!(total < INF)) throw Failure{OUT_OF_RANGE};
        if (!at_root_) return total;
        double excess = std::max(total - room_, 0.0);
        if (mass_ > 0) needed = std::min(needed, level_ + excess / mass_);
        excess *= region.greatest_divisor();
        if (excess < least_mass_) goal_.prove(level_ + excess / least_mass_);
        return total;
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
            double blame = gains_.most(row) + prober_.blame[row];
            if (tables_.rows[row].boxed)
                boxed = std::max(boxed, blame);
            else if (blame > worst)
                worst = blame, culprit_ = row;
        });
        return worst >= 0.1 * boxed;
    }

    // A cell costs two probes, so the messages get less work than the rows will.
    double narrow(double total) {
        int doubtful = 0;
        for (int row : gains_.rows) doubtful += gains_.most(row) > 0;
        if ((doubtful < 30 || budget_ < 100 * tree_.work) && !auditing_) return total;
        bound_gains(std::min(0.5 * budget_, doubtful * tree_.work));
        return note(gains_.total());
    }

    void try_divisors(double total) {
        divider_.divide(), gains_.in_turn(weights_);
        if ((divided_ = auditing_ || gains_.total() < 0.7 * total)) return forget();
        region.drop_divisors(), bound_gains(0);
    }
};
