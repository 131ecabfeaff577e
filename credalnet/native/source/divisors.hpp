// Narrows the ranges of small up messages by dividing out their scale.
//
// Where the targets depend only weakly on a part of the network, that part's message is nearly the same in all
// models but for a common factor. Ranges of its cells alone cannot show this.
#pragma once

#include <map>

#include "probes.hpp"

class Divider {
  public:
    bool always = false;  // even where the ranges become no narrower

    Divider(Gains& gains, Prober& prober)
        : gains_(gains), prober_(prober), region_(gains.region), model_(region_.model) {}

    // Finds ranges that hold for all models, so the region must be whole. Works from the leaves up.
    void study(double budget) {
        const Tree& tree = region_.tree;
        region_.weigh_evenly();  // so a divisor is about the evidence's probability
        double start = model_.clock.work;
        for (int at = length(tree.downwards) - 1; at > 0 && model_.clock.work < start + 3 * budget; at--) {
            int node = tree.downwards[at];
            const Node& own = tree.nodes[node];
            region_.refresh(node);
            if (own.leaf() || !region_.open(node) || own.size > 100) continue;
            if (30.0 * own.size * own.work > budget) continue;
            // Probes pay only at the few nodes where a plain look already shows a narrow shape.
            bool narrow = shapes_.count(node) || find_shape(node, 0);
            if (narrow && (always || (shapes_.size() <= 8 && 300.0 * own.size * own.work < budget)))
                find_shape(node, 0.03 * budget / own.size);
            divide(node);
        }
        region_.drop_divisors();
    }

    // Divides the messages that were studied, around the current model.
    void divide() {
        for (int at = length(region_.tree.downwards) - 1; at > 0; at--)
            region_.refresh(region_.tree.downwards[at]), divide(region_.tree.downwards[at]);
    }

    bool empty() const { return shapes_.empty(); }

  private:
    // The ranges of a message over its product with the weights.
    struct Shape {
        vector<double> weights;
        vector<Range> ranges;
    };
    static constexpr double ROUNDING = 1e-12, LEAST_DIVISOR = 1e-3;
    Gains& gains_;
    Prober& prober_;
    Region& region_;
    Model& model_;
    std::map<int, Shape> shapes_;

    // The most by which `sign` times the product of a node's up message and the weights can exceed the model's.
    double rise(int node, const vector<double>& weights, double sign, double probing) {
        gains_.in_turn(node, weights, sign);
        if (!probing) return gains_.total();
        double end = model_.clock.work + probing;
        prober_.forget(), prober_.probe_singly();
        double sum = prober_.lower(0, [&](double) { return model_.clock.work < end; });
        prober_.forget();
        return sum;
    }

    Range box_product(int node, const vector<double>& weights) const {
        Range sum{0, 0};
        for (int cell = 0; cell < length(weights); cell++) sum += region_.up(node).ranges()[cell] * weights[cell];
        return sum;
    }

    // Scales the weights to give 1 in the model, and returns what they gave.
    double normalise(int node, vector<double>& weights) const {
        double sum = std::inner_product(weights.begin(), weights.end(), model_.up(node).cells, 0.0);
        for (double& weight : weights) weight = sum > 0 ? weight / sum : 0;
        return sum;
    }

    Range divisor_of(int node, const vector<double>& weights) {
        Range box = box_product(node, weights);
        double rounding = ROUNDING * box.high;
        return {std::max(box.low, 1 - rise(node, weights, -1, 0) - rounding),
                std::min(box.high, 1 + rise(node, weights, 1, 0) + rounding)};
    }

    bool find_shape(int node, double probing) {
        int size = region_.tree.nodes[node].size;
        const double* own = model_.up(node).cells;
        const Range* box = region_.up(node).ranges();
        vector<double> weights(size), deviation(size);
        for (int cell = 0; cell < size; cell++) weights[cell] = model_.down(node).cells[cell];
        if (!(normalise(node, weights) > 0)) return false;
        Range whole = box_product(node, weights);
        double width = whole.high - whole.low, narrowed = 0;
        if (width < 0.1 && !always) return false;
        Range divisor = divisor_of(node, weights);
        if (divisor.low < LEAST_DIVISOR) return false;
        vector<Range> ranges(size);
        for (int cell = 0; cell < size; cell++) {
            for (int other = 0; other < size; other++) deviation[other] = (other == cell) - own[cell] * weights[other];
            double margin = ROUNDING * (whole.high * own[cell] + box[cell].high);
            double least = own[cell] - (rise(node, deviation, -1, probing) + margin) / divisor.low;
            double most = own[cell] + (rise(node, deviation, 1, probing) + margin) / divisor.low;
            ranges[cell] = {std::max(box[cell].low / divisor.high, least),
                            std::min(box[cell].high / divisor.low, most)};
            if ((narrowed += weights[cell] * (ranges[cell].high - ranges[cell].low)) > 0.5 * width && !always)
                return false;
        }
        shapes_[node] = {weights, ranges};
        return true;
    }

    void divide(int node) {
        if (!shapes_.count(node) || !region_.open(node)) return;
        auto [weights, ranges] = shapes_[node];
        double scale = normalise(node, weights);
        if (!(scale > 0)) return;
        Range divisor = divisor_of(node, weights);
        if (divisor.low < LEAST_DIVISOR) return;
        for (int cell = 0; cell < length(ranges); cell++) {
            Range box = region_.up(node).ranges()[cell];
            ranges[cell] = {std::max(ranges[cell].low * scale, box.low / divisor.high),
                            std::min(ranges[cell].high * scale, box.high / divisor.low)};
        }
        region_.divide(node, {weights, {1 / divisor.high, 1 / divisor.low}}, ranges);
    }
};
