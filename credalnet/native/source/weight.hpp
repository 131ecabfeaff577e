// A non-negative number with a practically unlimited exponent.
//
// Like a logarithm it cannot underflow, and unlike a logarithm it keeps its digits when huge odds cancel.
#pragma once

#include "clock.hpp"

class Weight {
  public:
    Weight(double value = 0, int64_t power = 0) : digits_(value), power_(power) {
        if (value == 0) power_ = NONE;
        while (digits_ < 0x1p-256 && digits_ > 0) digits_ *= STEP, power_--;
        while (digits_ >= 0x1p256) digits_ /= STEP, power_++;
    }

    bool zero() const { return digits_ == 0; }

    Weight operator*(Weight other) const { return {digits_ * other.digits_, power_ + other.power_}; }

    Weight operator+(Weight other) const {
        if (power_ < other.power_) return other + *this;
        int64_t apart = power_ - other.power_;
        return {digits_ + (apart == 0 ? other.digits_ : apart == 1 ? other.digits_ / STEP : 0), power_};
    }

    bool operator<(Weight other) const {
        return power_ != other.power_ ? power_ < other.power_ : digits_ < other.digits_;
    }

    double over(Weight whole) const {
        return std::ldexp(digits_ / whole.digits_, 512 * int(std::max<int64_t>(power_ - whole.power_, -8)));
    }

  private:
    static constexpr double STEP = 0x1p512;
    static constexpr int64_t NONE = -(int64_t(1) << 60);
    double digits_;
    int64_t power_;
};
