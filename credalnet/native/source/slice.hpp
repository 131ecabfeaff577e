// A change in one row or cell is zero unless its variables are in its states, and so is all that it is multiplied
// into. Its messages need only that slice of each loop, which for a large table is a tiny part.
#pragma once

#include "tree.hpp"

class Slice {
  public:
    int most_whole = 100;  // cells

    Slice(const Tables& tables, const Tree& tree) : tables_(tables), tree_(tree), states_(tables.sizes.size(), -1) {}

    // For a change in `width` consecutive cells of a node's up message.
    void take(int node, int cell, int width) {
        for (int variable : tree_.nodes[node_].scope) states_[variable] = -1;
        const Scope& scope = tree_.nodes[node_ = node].scope;
        for (int at = length(scope) - 1, step = 1; at >= 0; step *= tables_.sizes[scope[at--]])
            if (step >= width) states_[scope[at]] = cell / step % tables_.sizes[scope[at]];
    }

    // Such a message keeps all its cells, with zeros outside the slice. Any other keeps only the slice's.
    bool whole(int node) const {
        return tree_.nodes[node].size <= most_whole || tree_.nodes[node].leaf() || node == tree_.root;
    }

    // Until the next call. The message on the `other` side does not come from the row, so it is whole.
    const Loop& loop(int node, Side other) {
        const Node& own = tree_.nodes[node];
        bool kept[3] = {whole(node), whole(own.first), whole(own.second)};
        kept[other] = true;
        if (std::none_of(own.axes.begin(), own.axes.end(), [&](const Axis& axis) { return held(axis); }) ||
            (own.loop.run * length(own.loop.inner[0]) <= most_whole && own.loop.outer[0].size() == 1))
            return own.loop;
        axes_.clear();
        int start[3] = {0, 0, 0};
        std::copy_n(own.loop.size, 3, loop_.size);
        for (const Axis& axis : own.axes) {
            if (!held(axis)) {
                Axis& cut = axes_.emplace_back(axis);
                for (const Axis& faster : own.axes)
                    for (int side = 0; side < 3 && held(faster); side++)
                        if (!kept[side] && faster.step[side] && faster.step[side] < axis.step[side])
                            cut.step[side] /= faster.size;
                continue;
            }
            for (int side = 0; side < 3; side++)
                if (kept[side])
                    start[side] += states_[axis.variable] * axis.step[side];
                else if (axis.step[side])
                    loop_.size[side] /= axis.size;
        }
        // With one entry of each row left, the entries' own ranges lose nothing.
        loop_.reader = held(own.axes[0]) ? NEITHER : own.loop.reader;
        loop_.lay_out(axes_, start);
        return loop_;
    }

  private:
    const Tables& tables_;
    const Tree& tree_;
    int node_ = 0;
    vector<int> states_;  // by variable, or -1
    vector<Axis> axes_;
    Loop loop_;

    bool held(const Axis& axis) const { return states_[axis.variable] >= 0; }
};
