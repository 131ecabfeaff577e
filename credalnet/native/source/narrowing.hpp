// Narrows the ranges of messages by probing their cells.
//
// Ranges that are only multiplied and added grow at every table. The true ones do not: a row cannot give its free
// mass to every cell at once, and a message with both signs even shrinks.
#pragma once

#include <utility>

#include "gains.hpp"
#include "probe.hpp"

class Narrower {
  public:
    bool always = false;  // even where it does not pay

    Narrower(Gains& gains, Probe& probe)
        : gains_(gains), probe_(probe), region_(gains.region), clock_(region_.model.clock) {}

    // The up messages, from the leaves on. Their ranges are kept for good, so the region must be whole.
    void study(double budget) {
        const Tree& tree = region_.tree;
        region_.weigh_evenly();
        vector<Side> order = std::exchange(probe_.earlier, vector<Side>(tree.nodes.size(), FIRST));
        double end = clock_.work + budget;
        for (int at = length(tree.downwards) - 1; at > 0 && clock_.work < end; at--) {
            int node = tree.downwards[at];
            region_.refresh(node);
            if (tree.nodes[node].tables < 2 || !region_.open(node)) continue;
            narrow(node, &Probe::of_up, region_.up(node), region_.model.down(node), region_.limits[node],
                   std::min(end - clock_.work, 0.2 * budget));
            region_.touch(tree.nodes[node].parent);
        }
        probe_.earlier = order;
    }

    // Bounds the gains anew, and narrows each down message before it is passed on.
    void in_turn(const vector<double>& weights, double budget) {
        double end = clock_.work + budget;
        gains_.in_turn(weights, [&](int node) {
            Message down = gains_.down[node];
            if (down.exact) return;
            if (auto found = known_.find(node); found != known_.end()) found->second.apply(down.ranges());
            if (clock_.work >= end) return;
            narrow(node, &Probe::of_down, down, region_.up(node), known_[node],
                   std::min(end - clock_.work, 0.3 * budget));
        });
    }

    // The down messages' ranges hold for as long as what the probes of rows found.
    void forget() { known_.clear(); }

  private:
    using Start = void (Probe::*)(int node, int cell, double sign, double price);
    static constexpr double ROUNDING = 1e-12;
    Gains& gains_;
    Probe& probe_;
    Region& region_;
    Clock& clock_;
    std::map<int, Limits> known_;  // by node

    // The cells that weigh most against the `opposite` message come first, and show whether the rest are worth it.
    void narrow(int node, Start start_probe, Message message, Message opposite, Limits& limits, double budget) {
        Range* cells = message.ranges();
        auto weight = [&](int at) {
            return (cells[at].high - cells[at].low) *
                   (opposite.exact ? opposite.cells[at] : opposite.ranges()[at].high);
        };
        vector<std::pair<double, int>> heap;
        double whole = 0, before = 0, after = 0;
        for (int cell = 0; cell < region_.tree.nodes[node].size; cell++)
            if (double own = weight(cell); own > 0) heap.push_back({own, cell}), whole += own;
        std::make_heap(heap.begin(), heap.end());
        clock_.spend(5.0 * region_.tree.nodes[node].size);
        for (double start = clock_.work; !heap.empty(); heap.pop_back()) {
            std::pop_heap(heap.begin(), heap.end());
            auto [own, cell] = heap.back();
            auto bound = [&, cell = cell](double sign) {
                (probe_.*start_probe)(node, cell, sign, 1e-4 * (cells[cell].high - cells[cell].low));
                return probe_.bound();
            };
            double least = -bound(-1), most = bound(1);
            double margin = ROUNDING * std::max({-least, most, -cells[cell].low, cells[cell].high});
            cells[cell] &= {least - margin, most + margin};
            limits[cell] = cells[cell], before += own, after += weight(cell);
            double used = (clock_.work - start) / budget;
            bool pays = after < 0.9 * before && before - after > 0.05 * used * whole;
            if (used > 1 || (!always && (!pays || before > 0.98 * whole))) return;
        }
    }
};
