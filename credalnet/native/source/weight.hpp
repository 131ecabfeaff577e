// A number with a practically unlimited exponent.
//
// Like a logarithm it cannot underflow, and unlike a logarithm it keeps its digits when huge odds cancel.
#pragma once

#include <cfenv>

#include "clock.hpp"

class Weight {
  public:
    Weight(double value = 0, int64_t power = 0) : digits_(value), power_(power) {
        if (value == 0) power_ = NONE;
        while (std::abs(digits_) < 0x1p-256 && digits_ != 0) digits_ *= STEP, power_--;
        while (std::abs(digits_) >= 0x1p256) digits_ /= STEP, power_++;
    }

    bool zero() const { return digits_ == 0; }

    friend Weight operator*(Weight one, Weight other) {
        return {one.digits_ * other.digits_, one.power_ + other.power_};
    }

    friend Weight operator+(Weight one, Weight other) {
        if (one.power_ < other.power_) std::swap(one, other);
        int64_t apart = one.power_ - other.power_;
        return {one.digits_ + (apart == 0 ? other.digits_ : apart == 1 ? other.digits_ / STEP : 0), one.power_};
    }

    Weight operator-() const { return {-digits_, power_}; }
    friend Weight operator-(Weight one, Weight other) { return one + -other; }
    void operator+=(Weight other) { *this = *this + other; }

    friend bool operator<(Weight one, Weight other) {
        if (one.power_ == other.power_) return one.digits_ < other.digits_;
        return one.power_ < other.power_ ? other.digits_ > 0 : one.digits_ < 0;
    }

    friend bool operator>(Weight one, Weight other) { return other < one; }

    double over(Weight whole) const {
        return std::ldexp(digits_ / whole.digits_, 512 * int(std::clamp<int64_t>(power_ - whole.power_, -8, 8)));
    }

    double logarithm() const { return std::log(digits_) + double(power_) * std::log(STEP); }

  private:
    static constexpr double STEP = 0x1p512;
    static constexpr int64_t NONE = -(int64_t(1) << 60);
    double digits_;
    int64_t power_;
};

// What code that is written for both doubles and weights needs.
inline bool zero(Weight weight) { return weight.zero(); }
inline double ratio(Weight part, Weight whole) { return part.over(whole); }
inline double ratio(double part, double whole) { return part / whole; }

// Work in doubles is fast, and is done again in weights if a number left their range.
template <class Work>
void within_range(Work work) {
    std::feclearexcept(FE_UNDERFLOW | FE_OVERFLOW);
    work();
    if (std::fetestexcept(FE_UNDERFLOW | FE_OVERFLOW)) throw Failure{OUT_OF_RANGE};
}

// The slopes as doubles, on a scale of their own.
template <class Real>
void write_scaled(const Real* slopes, int count, vector<double>& out) {
    Real largest = 0;
    for (int at = 0; at < count; at++) largest = std::max({largest, slopes[at], -slopes[at]});
    out.assign(count, 0);
    for (int at = 0; at < count && !zero(largest); at++) out[at] = ratio(slopes[at], largest);
}
