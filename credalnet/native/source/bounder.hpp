// The least level that a relaxation proves for the vertices that are allowed.
#pragma once

#include "ordering.hpp"
#include "query.hpp"

template <class Real>
class Bounder {
  public:
    Relaxation<Real> relaxation;
    Record record;

    Bounder(const Query& query, const Goal& goal, const Layout& layout, const Ordering& ordering,
            const vector<char>& allowed, double level, Clock& clock)
        : relaxation(query.tables, query.targets, goal.objective, allowed, level, clock),
          goal_(goal),
          tables_(query.tables),
          allowed_(allowed),
          clock_(clock) {
        checked([&] { record = Builder<Real>(relaxation, query.tables, layout, ordering, clock).build(); });
    }

    // A bound of at most `ceiling`. One below the `floor` is of no use. Unless the result is that low, the
    // relaxation is left at a level that it does not prove, where its derivatives say why.
    double bound(double floor, double ceiling, double slack) {
        if (anchored_ < Real(0) && floor < anchor_ && slack >= 0.01) {
            Real below = at(floor).high;
            return std::min(ceiling, crossing(floor, std::max(below, Real(0)), anchor_, anchored_));
        }
        if (is_direct()) return std::min(ceiling, direct());
        ceiling = std::min(ceiling, root(floor, ceiling, slack));
        if (ceiling <= floor + 2 * ROUNDING * std::abs(floor)) return ceiling;
        return std::min(ceiling, by_chords(floor, ceiling, slack < 0.01 ? 2 : 0));
    }

    // A proved level near the floor, as one end of the chords for all smaller sets of vertices. They then take one
    // pass, in which most messages stay as they are.
    void anchor(double level) {
        if (!is_direct()) anchored_ = at(anchor_ = level).high;
    }

    bool proves(double level) { return (is_direct() ? direct() : at(level).high > Real(0) ? INF : level) <= level; }

    // After a `bound` above its floor: whether no model with this vertex beats that floor.
    bool hopeless(int vertex) const { return last_ > Real(0) && (1 - 1e-9) * extras_[vertex] > last_; }

  private:
    using Cell = typename Relaxation<Real>::Cell;
    static constexpr double ROUNDING = 1e-12;
    const Goal& goal_;
    const Tables& tables_;
    const vector<char>& allowed_;
    Clock& clock_;
    double anchor_ = 0;
    Real anchored_ = 0;  // the bound there
    typename Relaxation<Real>::Demands demands_;
    vector<Real> extras_;  // by vertex: how much more every model that takes it loses than the bound allows for
    Real last_ = 0;        // by how much the last bound passed its level

    // What every allowed model loses, since each row has only one vertex.
    Real certain_loss() {
        relaxation.differentiate(demands_, true), extras_.assign(tables_.vertex_count, 0);
        Real sum = demands_.torn;
        for (int index = 0; index < length(tables_.rows); index++) {
            const Row& row = tables_.rows[index];
            if (row.boxed) continue;
            Real least = 0, size = 0;
            for (int at = 0; at < row.width; at++)
                size += std::max(demands_.slopes[row.table][row.cell + at], -demands_.slopes[row.table][row.cell + at]);
            bool first = true;
            for (int vertex = 0; vertex < row.count; vertex++) {
                if (!allowed_[row.first + vertex]) continue;
                Real loss = extras_[row.first + vertex] =
                    std::max(Real(0), relaxation.loss(demands_, index, vertex) - ROUNDING * size);
                if (std::exchange(first, false) || loss < least) least = loss;
            }
            for (int vertex = 0; vertex < row.count; vertex++) extras_[row.first + vertex] += -least;
            sum += least, clock_.spend(10 + 2.0 * row.count * row.width);
        }
        return (1 - 1e-9) * sum;
    }

    template <class Work>
    void checked(Work work) {
        std::is_same_v<Real, double> ? within_range(work) : work();
    }

    Cell without_floors(double level) {
        Cell found;
        checked([&] { found = relaxation.bound(level); });
        return last_ = 0, found;
    }

    Cell at(double level) {
        Cell found = without_floors(level);
        found.high += -certain_loss();
        return last_ = found.high, found;
    }

    // Without a denominator, one pass gives the bound.
    bool is_direct() const {
        Kind kind = goal_.objective.kind;
        return kind == EVIDENCE || (kind == PRIOR && !relaxation.lossy && goal_.best > -INF);
    }

    double direct() {
        double level = goal_.objective.kind == EVIDENCE ? 0 : goal_.best, excess = ratio(at(level).high, Real(1));
        if (goal_.objective.kind == EVIDENCE) last_ = goal_.best > -INF ? last_ - Real(goal_.best) : Real(0);
        return level + excess + ROUNDING * (std::abs(level) + std::abs(excess));
    }

    // The best weighted totals are convex in the level, so the root of a chord between bounds on them is proved.
    static double crossing(double low, Real below, double high, Real above) {
        double root = low + (high - low) * ratio(below, below - above);
        return root + ROUNDING * std::max(std::abs(low), std::abs(root));
    }

    // It ends at the floor, where it shows the most vertices to be hopeless.
    double by_chords(double floor, double ceiling, int refinements) {
        Cell above = at(ceiling);
        for (; refinements && above.high < Real(0) && !zero(above.low); refinements--) {
            double guess = std::max(floor, ceiling + ratio(above.high, above.low));
            Real below = at(guess).high;
            ceiling =
                below > Real(0) ? crossing(guess, below, ceiling, above.high) : guess + ROUNDING * std::abs(guess);
            above = at(ceiling);
        }
        Real below = at(floor).high;
        if (!(below > Real(0))) return floor + ROUNDING * std::abs(floor);
        return above.high > Real(0) ? ceiling : crossing(floor, below, ceiling, above.high);
    }

    // Without floors the bound is convex too, so Newton's method comes at its root from below.
    double root(double floor, double ceiling, double slack) {
        Cell above = without_floors(ceiling);
        if (above.high > Real(0)) return ceiling;
        double level = zero(above.low) ? floor : ceiling + ratio(above.high, above.low);
        level = std::max(floor, level - 1e-9 * (ceiling - floor));
        for (int round = 0; round < 40; round++) {
            Cell below = without_floors(level);
            if (!(below.high > Real(0))) return level + ROUNDING * std::abs(level);
            double chord = crossing(level, below.high, ceiling, above.high);
            double tangent = level + ratio(below.high, below.low), close = slack * (tangent - floor);
            if (chord - tangent <= close) return chord;
            level = tangent + 0.5 * close + ROUNDING * std::abs(tangent);
            if (level >= ceiling) break;
        }
        return ceiling;
    }
};
