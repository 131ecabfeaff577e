// Interval arithmetic. Rounding is allowed for where the bounds are used.
#pragma once

#include <algorithm>
#include <map>

struct Range {
    double low, high;

    void operator+=(Range other) { low += other.low, high += other.high; }
    void operator&=(Range other) { low = std::max(low, other.low), high = std::min(high, other.high); }
};

// Ranges that are known for a few cells of a message.
struct Limits : std::map<int, Range> {
    void apply(Range* cells) const {
        for (auto [cell, range] : *this) cells[cell] &= range;
    }
};

inline double low(double value) { return value; }
inline double high(double value) { return value; }
inline double low(Range range) { return range.low; }
inline double high(Range range) { return range.high; }

inline bool zero(double value) { return value == 0; }
inline bool zero(Range range) { return range.low == 0 && range.high == 0; }

inline Range operator*(Range range, double factor) {
    double first = range.low * factor, second = range.high * factor;
    return {std::min(first, second), std::max(first, second)};
}

inline Range operator*(double factor, Range range) { return range * factor; }

inline Range operator*(Range left, Range right) {
    Range first = left * right.low, second = left * right.high;
    return {std::min(first.low, second.low), std::max(first.high, second.high)};
}
