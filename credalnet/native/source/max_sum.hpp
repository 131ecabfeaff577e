// One pass on the tree that takes the maximum over some variables and the sum over the others.
//
// A sum of maxima is at least the maximum of the sums, so the result bounds the weight of the best states from above,
// in whatever order the tree eliminates the variables (Park and Darwiche). Without any sum it is their weight.
#pragma once

#include "query.hpp"
#include "weight.hpp"

template <class Real>
class MaxSum {
  public:
    // `maximised` has a flag for each variable.
    MaxSum(const Tables& tables, const Tree& tree, const char* maximised, Clock& clock)
        : tree_(tree), maximised_(maximised), clock_(clock), cells_(new Real[tree.cells]) {
        for (int at = length(tree.downwards) - 1; at >= 0; at--) {
            int node = tree.downwards[at];
            if (tree.nodes[node].leaf())
                std::copy_n(tables.tables[node].centre.data(), tree.nodes[node].size, up(node));
            else
                eliminate(tree.nodes[node], up(node));
        }
        if (zero(*up(tree.root))) throw Failure{IMPOSSIBLE};
    }

    // Writes states that have a positive weight, and are the best ones if the bound is exact. Returns its logarithm.
    double decode(int* states) const {
        for (int number : tree_.downwards) {
            const Node& node = tree_.nodes[number];
            if (node.leaf()) continue;
            const Real *first = up(node.first), *second = up(node.second);
            for (const Axis& axis : node.axes)
                if (axis.step[ABOVE])
                    first += states[axis.variable] * axis.step[FIRST],
                        second += states[axis.variable] * axis.step[SECOND];
            for (bool maxima : {true, false}) {
                Offsets choices(node, maximised_, maxima), terms(node, maximised_, false, maxima);
                Real most = 0;
                int best = 0;
                for (int choice = 0; choice < choices.count(); choice++) {
                    Real sum = 0;
                    for (int term = 0; term < terms.count(); term++)
                        sum += first[choices.first(choice) + terms.first(term)] *
                               second[choices.second(choice) + terms.second(term)];
                    if (sum > most) most = sum, best = choice;
                    clock_.spend(terms.count());
                }
                first += choices.first(best), second += choices.second(best);
                for (const Axis& axis : choices.axes) states[axis.variable] = best % axis.size, best /= axis.size;
            }
        }
        return Weight(*up(tree_.root)).logarithm();
    }

  private:
    // The cells of a node's children, along the variables that it eliminates in one way, or unless `wanted` along none.
    struct Offsets {
        vector<Axis> axes;
        Loop loop;

        Offsets(const Node& node, const char* maximised, bool maxima, bool wanted = true) {
            for (const Axis& axis : node.axes)
                if (wanted && !axis.step[ABOVE] && bool(maximised[axis.variable]) == maxima) axes.push_back(axis);
            loop.list(axes.data(), axes.data() + axes.size(), INF);
        }

        int count() const { return length(loop.inner[FIRST]); }
        int first(int at) const { return loop.inner[FIRST][at]; }
        int second(int at) const { return loop.inner[SECOND][at]; }
    };

    const Tree& tree_;
    const char* maximised_;
    Clock& clock_;
    std::unique_ptr<Real[]> cells_;
    vector<Real> sums_;

    Real* up(int node) const { return &cells_[tree_.nodes[node].offset]; }

    void eliminate(const Node& node, Real* out) {
        vector<Axis> others;
        for (const Axis& axis : node.axes)
            if (axis.step[ABOVE] || !maximised_[axis.variable]) others.push_back(axis);
        Loop loop;
        loop.lay_out(others);
        Offsets choices(node, maximised_, true);
        std::fill_n(out, node.size, Real(0));
        for (int choice = 0; choice < choices.count(); choice++) {
            sums_.assign(node.size, 0);
            const Real *first = up(node.first) + choices.first(choice),
                       *second = up(node.second) + choices.second(choice);
            add_cells(loop, sums_.data(), FIRST, first, SECOND, second, clock_);
            for (int cell = 0; cell < node.size; cell++) out[cell] = std::max(out[cell], sums_[cell]);
        }
    }
};
