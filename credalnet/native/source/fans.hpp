// Loops over the part of a node's product that a few cells of one side take part in.
#pragma once

#include "messages.hpp"

class Fans {
  public:
    double dense = 0.3;  // the share of a side's cells from which the whole loop is faster

    explicit Fans(const Tree& tree) : tree_(tree) {}

    // The `cells` are those of the message that are not zero. It holds until the next call for this node and side.
    const Loop& loop(int node, Side from, Message message, const vector<int>& cells, Clock& clock) {
        const Loop& whole = tree_.nodes[node].loop;
        if (length(cells) >= dense * whole.size[from]) return whole;
        if (fans_.empty()) fans_.resize(3 * tree_.nodes.size());
        std::unique_ptr<Fan>& kept = fans_[3 * node + from];
        if (!kept) kept = std::make_unique<Fan>(tree_.nodes[node], from), clock.spend(500 + 3.0 * kept->size());
        clock.spend(8.0 * length(cells));
        message.visit([&](auto* values) { kept->aim(from, values, cells); });
        return kept->loop;
    }

  private:
    struct Fan {
        Loop loop;    // over the axes that the side lacks, from each of its cells
        Loop places;  // inner and outer offsets of the side's cells, in their own order

        Fan(const Node& node, Side from) {
            vector<Axis> own, others;
            for (Axis axis : node.axes) {
                // A row stays one run, so its cells share a start.
                bool row = node.loop.reader != NEITHER && axis.variable == node.axes[0].variable;
                if (row || !axis.step[from]) others.push_back(axis);
                if (axis.step[from]) own.push_back(axis);
            }
            loop.reader = node.loop.reader, std::copy_n(node.loop.size, 3, loop.size);
            loop.lay_out(others, INF);
            std::sort(own.begin(), own.end(), [=](Axis a, Axis b) { return a.step[from] < b.step[from]; });
            places.list(own.data(), own.data() + own.size(), std::sqrt(loop.size[from]));
        }

        double size() const { return double(loop.inner[0].size() + places.inner[0].size() + places.outer[0].size()); }

        template <class Cell>
        void aim(Side from, const Cell* values, const vector<int>& cells) {
            unsigned near = unsigned(places.inner[0].size()), step = loop.step[from], run = loop.run;
            int *out[3], count = 0;
            for (int side = 0; side < 3; side++)
                loop.outer[side].resize(cells.size()), out[side] = loop.outer[side].data();
            for (unsigned cell : cells) {
                unsigned before = step ? cell / step % run : 0, start = cell - before * step, first = start;
                while (first < cell && zero(values[first])) first += step;
                if (first < cell) continue;  // the row has its start already
                for (int side = 0; side < 3; side++)
                    out[side][count] = places.inner[side][start % near] + places.outer[side][start / near];
                count++;
            }
            for (vector<int>& starts : loop.outer) starts.resize(count);
        }
    };
    const Tree& tree_;
    vector<std::unique_ptr<Fan>> fans_;  // by node and side
};
