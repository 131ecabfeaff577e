// Drops the points of a set that can never be the only best one, for an unknown linear objective.
//
// A point goes only if a combination of kept points has been found and checked to do as well, entry by entry. So
// no proof rests on the least-squares solver. When in doubt, a point stays.
#pragma once

#include <numeric>

#include "clock.hpp"

class Hull {
  public:
    explicit Hull(Clock& clock) : clock_(clock) {}

    // The points to keep. A sign is 1 where more is known to be better, -1 where less is, and else 0. In a `cone`
    // a point's scale does not matter. Entries are non-negative, unless all signs are 1.
    const vector<int>& prune(const double* points, int count, int width, const signed char* signs, bool cone) {
        read(points, count, width, signs, cone);
        kept_.clear();
        if (count == 1 || !width_) return kept_ = {0};
        if (!cone && width_ == 1) return keep_ends(count), kept_;
        // The best point in a direction that the kept ones miss is itself needed (Clarkson's algorithm).
        waiting_.resize(count), std::iota(waiting_.begin(), waiting_.end(), 0), basis_.clear();
        if (width_ > MOST_WIDTH) return keep_undominated(), kept_;
        while (!waiting_.empty()) {
            if (covered(at(waiting_.back()))) {
                waiting_.pop_back();
                continue;
            }
            auto best = waiting_.end() - 1;
            double most = worth(*best);
            for (auto other = waiting_.begin(); other != waiting_.end(); other++)
                if (double own = worth(*other); own > most) most = own, best = other;
            clock_.spend(double(waiting_.size()) * width_);
            kept_.push_back(*best), columns_.insert(columns_.end(), at(*best), at(*best) + width_);
            waiting_.erase(best);
        }
        if (kept_.empty()) kept_ = {0};
        return kept_;
    }

  private:
    static constexpr int MOST_WIDTH = 13;  // in more dimensions nearly all points are extreme
    static constexpr double ROUNDING = 1e-12;
    using Vector = double[MOST_WIDTH];
    Clock& clock_;
    int width_ = 0;
    vector<double> points_;      // the entries that vary, and outside a cone a last one that is always 1
    vector<signed char> signs_;  // of those entries
    vector<double> columns_;     // the kept points
    vector<int> kept_, waiting_, entries_;
    vector<int> basis_;  // kept points by position, and the complements of entries for their slack
    Vector scales_, direction_, target_, residual_, amounts_, solution_, axes_[MOST_WIDTH], triangle_[MOST_WIDTH],
        sizes_;

    const double* at(int point) const { return &points_[size_t(point) * width_]; }
    double worth(int point) const { return std::inner_product(direction_, direction_ + width_, at(point), 0.0); }

    void read(const double* points, int count, int width, const signed char* signs, bool cone) {
        entries_.clear(), signs_.clear(), points_.clear(), columns_.clear();
        for (int entry = 0; entry < width; entry++)
            for (int point = 0; point < count; point++) {
                double value = points[size_t(point) * width + entry], usual = cone ? 0 : points[entry];
                if (std::abs(value - usual) <= 1e-15 * std::abs(usual)) continue;
                entries_.push_back(entry), signs_.push_back(signs[entry]);
                break;
            }
        bool lifted = !cone && length(entries_) > 1;
        if (lifted) signs_.push_back(0);
        width_ = length(signs_);
        for (int point = 0; point < count; point++) {
            for (int entry : entries_) points_.push_back(points[size_t(point) * width + entry]);
            if (lifted) points_.push_back(1);
        }
        clock_.spend(50 + 2.0 * count * width);
    }

    void keep_ends(int count) {
        auto [least, most] = std::minmax_element(points_.data(), points_.data() + count);
        if (signs_[0] >= 0) kept_.push_back(int(most - points_.data()));
        if (signs_[0] <= 0) kept_.push_back(int(least - points_.data()));
    }

    // Whether a value does as well as another in an entry.
    bool serves(int entry, double value, double wanted) const {
        double slack = ROUNDING * std::abs(wanted);
        return (signs_[entry] < 0 || value >= wanted - slack) && (signs_[entry] > 0 || value <= wanted + slack);
    }

    // Equal points end up side by side, and those that dominate many come first.
    void keep_undominated() {
        vector<double> ranks(waiting_.size());
        for (int point : waiting_)
            for (int entry = 0; entry < width_; entry++)
                ranks[point] += at(point)[entry] * (signs_[entry] ? signs_[entry] : std::sqrt(2.0 + entry));
        std::stable_sort(waiting_.begin(), waiting_.end(), [&](int a, int b) { return ranks[a] > ranks[b]; });
        for (int point : waiting_) {
            auto dominates = [&](int other) {
                int entry = 0;
                while (entry < width_ && serves(entry, at(other)[entry], at(point)[entry])) entry++;
                return entry == width_;
            };
            auto leaders = kept_.begin() + std::min(length(kept_), 48);
            clock_.spend(200 + 3.0 * width_);
            if (kept_.empty() || !(dominates(kept_.back()) || std::any_of(kept_.begin(), leaders, dominates)))
                kept_.push_back(point);
        }
    }

    // Non-negative least squares (Lawson and Hanson), with each entry in units of the point's own, from the last
    // basis. If it fails, `direction_` is one in which the point beats all that are kept.
    bool covered(const double* point) {
        double largest = 0;
        for (int entry = 0; entry < width_; entry++) largest = std::max(largest, std::abs(point[entry]));
        if (largest == 0) return true;
        for (int entry = 0; entry < width_; entry++) {
            scales_[entry] = 1 / (point[entry] != 0 ? std::abs(point[entry]) : largest);
            target_[entry] = point[entry] * scales_[entry];
        }
        std::fill_n(amounts_, width_, 0.0);
        for (int round = 0; round < 8 * width_; round++) {
            int size = length(basis_);
            fit();
            if (round && length(basis_) == size - 1 && dropped_last_) break;
            double miss = 0;
            for (int entry = 0; entry < width_; entry++)
                miss = std::max(miss, std::abs(residual_[entry])),
                direction_[entry] = residual_[entry] * scales_[entry];
            if (miss < ROUNDING) return verified(point);
            if (length(basis_) == width_ || !extend_basis(miss)) break;
        }
        return verified(point);
    }

    bool dropped_last_ = false;

    bool extend_basis(double miss) {
        double most = 1e-9 * miss;
        int best = 0;
        bool found = false;
        const double* column = columns_.data();
        for (int kept = 0; kept < length(kept_); kept++, column += width_) {
            double gain = 0;
            for (int entry = 0; entry < width_; entry++) gain += direction_[entry] * column[entry];
            if (gain > most && !std::count(basis_.begin(), basis_.end(), kept)) most = gain, best = kept, found = true;
        }
        for (int entry = 0; entry < width_; entry++)
            if (double gain = -signs_[entry] * residual_[entry]; gain > most) most = gain, best = ~entry, found = true;
        clock_.spend(double(columns_.size()));
        if (found) amounts_[basis_.size()] = 0, basis_.push_back(best);
        return found;
    }

    // Moves the amounts towards the least-squares solution on the basis, and drops the columns that reach zero.
    void fit() {
        dropped_last_ = false;
        while (true) {
            int leaving = solve(), size = length(basis_);
            double stride = leaving < 0 ? 1 : 0;
            for (int at = 0; at < size && stride > 0; at++)
                if (solution_[at] <= 0) {
                    double reach = amounts_[at] > 0 ? amounts_[at] / (amounts_[at] - solution_[at]) : 0;
                    if (reach <= stride) stride = reach, leaving = at;
                }
            for (int at = 0; at < size && stride > 0; at++) amounts_[at] += stride * (solution_[at] - amounts_[at]);
            if (leaving < 0) return;
            dropped_last_ |= leaving == size - 1 && stride == 0;
            basis_.erase(basis_.begin() + leaving),
                std::copy(amounts_ + leaving + 1, amounts_ + size, amounts_ + leaving);
        }
    }

    // By Gram and Schmidt's method. Returns a column that depends on those before it, or -1.
    int solve() {
        int size = length(basis_), width = width_;
        auto dot = [=](const double* a, const double* b) { return std::inner_product(a, a + width, b, 0.0); };
        auto remove = [=](double* from, const double* axis, double length) {
            double along = dot(from, axis) / length;
            for (int entry = 0; entry < width; entry++) from[entry] -= along * axis[entry];
            return along;
        };
        clock_.spend(30 + 2.0 * width * size * size);
        std::copy_n(target_, width, residual_);
        for (int at = 0; at < size; at++) {
            double* axis = axes_[at];
            for (int entry = 0; entry < width; entry++)
                axis[entry] = basis_[at] >= 0 ? columns_[size_t(basis_[at]) * width + entry] * scales_[entry]
                                              : -signs_[entry] * (entry == ~basis_[at]);
            double before = dot(axis, axis);
            for (int earlier = 0; earlier < at; earlier++)
                triangle_[earlier][at] = remove(axis, axes_[earlier], sizes_[earlier]);
            if (!((sizes_[at] = dot(axis, axis)) > 1e-26 * before)) return at;
            solution_[at] = remove(residual_, axis, sizes_[at]);
        }
        // Once more, so that even a tiny residual is at right angles to the basis.
        for (int at = size - 1; at >= 0; at--) remove(residual_, axes_[at], sizes_[at]);
        for (int at = size - 1; at >= 0; at--)
            for (int later = at + 1; later < size; later++) solution_[at] -= triangle_[at][later] * solution_[later];
        return -1;
    }

    bool verified(const double* point) const {
        for (int entry = 0; entry < width_; entry++) {
            double sum = 0;
            for (int at = 0; at < length(basis_); at++)
                if (basis_[at] >= 0 && amounts_[at] > 1e-14)
                    sum += amounts_[at] * columns_[size_t(basis_[at]) * width_ + entry];
            if (!serves(entry, sum, point[entry])) return false;
        }
        return true;
    }
};
