// Narrows the ranges of small up messages by dividing out their scale.
//
// Where the targets depend only weakly on a part of the network, that part's message is nearly the same in all
// models but for a common factor. Ranges of its cells alone cannot show this.
#pragma once

#include "gains.hpp"

class Divider {
  public:
    Divider(Gains& gains, bool always) : gains_(gains), region_(gains.region), model_(region_.model), always_(always) {}

    // Tries each node that takes less work than the budget, from the leaves up. Returns how many it divided.
    int divide(const vector<double>& weights, double budget) {
        const Tree& tree = region_.tree;
        model_.sweep(weights.data(), [&](int node) { return region_.open(node); }, [](int) {});
        int count = 0;
        for (int at = length(tree.downwards) - 1; at > 0; at--) {
            int node = tree.downwards[at];
            const Node& own = tree.nodes[node];
            region_.refresh(node);
            if (!own.leaf() && region_.open(node) && own.size <= MOST_CELLS && 4.0 * own.size * own.work < budget)
                count += divide(node, own.size);
        }
        return count;
    }

  private:
    static constexpr int MOST_CELLS = 100;
    static constexpr double ROUNDING = 1e-12;
    Gains& gains_;
    Region& region_;
    Model& model_;
    bool always_;  // even where the ranges become no narrower

    bool divide(int node, int size) {
        const double* own = model_.up(node).cells;
        const Range* box = region_.up(node).ranges();
        vector<double> weights(size), deviation(size);
        for (int cell = 0; cell < size; cell++) weights[cell] = std::abs(model_.down(node).cells[cell]);
        double sum = std::inner_product(weights.begin(), weights.end(), own, 0.0);
        if (!(sum > 0)) return false;
        Range divisor{0, 0};
        for (int cell = 0; cell < size; cell++) divisor += box[cell] * (weights[cell] /= sum);
        double width = divisor.high - divisor.low, narrowed = 0;
        if (width < 0.1 && !always_) return false;
        double rounding = ROUNDING * divisor.high;
        divisor.low = std::max(divisor.low, 1 - gains_.rise(node, weights, -1) - rounding);
        divisor.high = std::min(divisor.high, 1 + gains_.rise(node, weights, 1) + rounding);
        if (divisor.low < 1e-3) return false;

        vector<Range> ranges(size);
        for (int cell = 0; cell < size; cell++) {
            for (int other = 0; other < size; other++) deviation[other] = (other == cell) - own[cell] * weights[other];
            double margin = rounding * own[cell] + ROUNDING * box[cell].high;
            double least = own[cell] - (gains_.rise(node, deviation, -1) + margin) / divisor.low;
            double most = own[cell] + (gains_.rise(node, deviation, 1) + margin) / divisor.low;
            ranges[cell] = {std::max(box[cell].low / divisor.high, least), std::min(box[cell].high / divisor.low, most)};
            if ((narrowed += weights[cell] * (ranges[cell].high - ranges[cell].low)) > 0.5 * width && !always_) return false;
        }
        region_.divide(node, {weights, {1 / divisor.high, 1 / divisor.low}}, ranges);
        return true;
    }
};
