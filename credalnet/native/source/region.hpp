// The models that a search has not ruled out: some vertices of each row, and the ranges of their up messages.
#pragma once

#include "model.hpp"

// A ratio ignores the scale of a message, while ranges that include the scale hide how little the rest varies.
// So a node's up message may be divided, in each model, by its product with some `weights`.
struct Divisor {
    vector<double> weights;  // they give 1 in the current model; empty for a node without a divisor
    Range inverse;           // of one over the divisor
};

class Region {
  public:
    Model& model;
    const Tables& tables;
    const Tree& tree;
    vector<char> allowed;  // by vertex
    vector<int> left;      // by row: how many vertices are allowed

    vector<Divisor> divisors;  // by node
    vector<Limits> limits;     // by node, of its undivided up message

    // Rows that are `settled` at a vertex stay there for good.
    Region(Model& model, const vector<int>& settled)
        : model(model),
          tables(model.tables),
          tree(model.tree),
          allowed(tables.vertex_count, true),
          divisors(tree.nodes.size()),
          limits(tree.nodes.size()),
          up_(room_for(2 * tree.cells)),
          stale_(tree.nodes.size(), true),
          open_(tree.nodes.size()),
          open_rows_(tree.nodes.size()),
          caps_(model.scales),
          settled_(settled) {
        for (const Row& row : tables.rows) left.push_back(row.count), count_open(row.table, 1);
        for (int at = length(tree.downwards) - 1; at >= 0; at--) {
            int node = tree.downwards[at];
            const Node& own = tree.nodes[node];
            if (!own.leaf()) caps_[node] = std::min(1e100, caps_[own.first] * caps_[own.second]) * caps_[node];
        }
        for (int row = 0; row < length(settled); row++)
            for (int vertex = 0; settled[row] >= 0 && vertex < tables.rows[row].count; vertex++)
                if (vertex != settled[row]) forbid(row, vertex);
        trail_.clear(), admit_settled();
    }

    void admit_settled() {
        for (int row = 0; row < length(settled_); row++)
            if (settled_[row] >= 0) model.pick(row, settled_[row]);
        if (!settled_.empty()) model.totals();  // its messages stand in for those rows' ranges
    }

    // Whether any row at or below a node has a choice left.
    bool open(int node) const { return open_[node] > 0; }

    template <class Use>
    void each_open_row(int table, Use use) const {
        for (int row = tables.tables[table].first_row; row < tables.tables[table].end_row; row++)
            if (left[row] > 1) use(row);
    }

    template <class Use>
    void each_open_row(Use use) const {
        for (int table = 0; table < length(tables.tables); table++)
            if (open(table)) each_open_row(table, use);
    }

    // Calls `use` with each allowed vertex's number in the row, and among all vertices.
    template <class Use>
    void each_vertex(int index, Use use) const {
        const Row& row = tables.rows[index];
        for (int vertex = 0; vertex < row.count; vertex++)
            if (allowed[row.first + vertex]) use(vertex, row.first + vertex);
    }

    // The model's sweep, through the nodes where a choice is left.
    template <class Visit>
    void sweep(const vector<double>& weights, Visit visit) const {
        model.sweep(weights.data(), [&](int node) { return open(node); }, visit);
    }

    // Makes the model's down messages those of the sum of its totals.
    void weigh_evenly() const {
        sweep(vector<double>(tree.nodes[tree.root].size, 1), [](int) {});
    }

    // Moves every row of the model to an allowed vertex. Returns whether any was not at one.
    bool admit_model() {
        bool moved = false;
        model.clock.spend(length(left));
        for (int index = 0; index < length(left); index++) {
            if (tables.rows[index].boxed) {
                if (model.picks[index] < 0) moved = model.respond(index, tables.rows[index].data);
                continue;
            }
            int pick = std::max(model.picks[index], 0);
            while (!allowed[tables.rows[index].first + pick]) pick = (pick + 1) % tables.rows[index].count;
            moved |= pick != model.picks[index], model.pick(index, pick);
        }
        return moved;
    }

    int mark() const { return length(trail_); }

    void forbid(int row, int vertex) {
        trail_.push_back({row, vertex});
        allowed[tables.rows[row].first + vertex] = false;
        if (--left[row] == 1) count_open(tables.rows[row].table, -1);
        touch(tables.rows[row].table);
    }

    void undo(int mark) {
        for (; length(trail_) > mark; trail_.pop_back()) {
            auto [row, vertex] = trail_.back();
            allowed[tables.rows[row].first + vertex] = true;
            if (++left[row] == 2) count_open(tables.rows[row].table, 1);
            touch(tables.rows[row].table);
        }
    }

    // The model must be in the region, as it stands in wherever no choice is left.
    Message up(int node) const {
        return open(node) ? Message{&up_[2 * tree.nodes[node].offset], false} : model.up(node);
    }

    Message totals() {
        for (int at = length(tree.downwards) - 1; at >= 0; at--) refresh(tree.downwards[at]);
        return up(tree.root);
    }

    void touch(int node) {
        for (; node >= 0 && !stale_[node]; node = tree.nodes[node].parent) stale_[node] = true;
    }

    void refresh(int node) {
        if (!stale_[node]) return;
        const Node& own = tree.nodes[node];
        if (open(node) && own.leaf()) {
            bound_entries(node);
        } else if (open(node) && divisors[node].weights.empty()) {
            Range* cells = pass(node, ABOVE, SECOND, up(own.second), up(node).cells).ranges();
            // A message is a probability, which stops the ranges of a long network from growing without end.
            if (caps_[node] < 1e100 && divided_.empty())
                for (int at = 0; at < own.size; at++) cells[at].high = std::min(cells[at].high, caps_[node]);
            if (divided_.empty()) limits[node].apply(cells);
        }
        stale_[node] = false;
    }

    // `ranges` are those of the divided message. They hold until the model changes or the region grows.
    void divide(int node, Divisor divisor, const vector<Range>& ranges) {
        std::copy(ranges.begin(), ranges.end(), up(node).ranges());
        divisors[node] = std::move(divisor), divided_.push_back(node);
        touch(tree.nodes[node].parent);
    }

    // Of all divisors together, in any model of the region.
    double greatest_divisor() const {
        double product = 1;
        for (int node : divided_) product /= divisors[node].inverse.low;
        return product;
    }

    void drop_divisors() {
        for (int node : divided_) divisors[node].weights.clear(), touch(node);
        divided_.clear();
    }

    // The range of a message that goes from one side of a node to another, over all choices on the third.
    Message pass(int node, Side to, Side from, Message message, double* room) const {
        const Loop& loop = tree.nodes[node].loop;
        bool exact = message.exact && !open(tree.child(node, third(to, from)));
        return summed({room, exact}, loop.size[to], model.scales[node], model.clock,
                      [&] { add_pass(node, loop, to, from, message, room); });
    }

    // Adds a part of the same, without the node's scale.
    Message add_pass(int node, const Loop& loop, Side to, Side from, Message message, double* room) const {
        Side over = third(to, from);
        int child = tree.child(node, over);
        if (over != FIRST || from != loop.reader || !open(child))
            return add_product(loop, room, from, message, over, up(child), model.clock);
        Message out{room, false};
        message.visit([&](auto* cells) { through_rows(child, loop, to, cells, out.ranges()); });
        return out;
    }

  private:
    std::unique_ptr<double[]> up_;
    vector<char> stale_;
    vector<int> open_, open_rows_;  // open children or, for a leaf, 1 if it has open rows
    vector<double> caps_;
    const vector<int>& settled_;
    vector<int> divided_;
    vector<std::array<int, 2>> trail_;

    void count_open(int table, int change) {
        if ((open_rows_[table] += change) != (change > 0)) return;
        for (int node = table; node >= 0 && (open_[node] += change) == (change > 0);) node = tree.nodes[node].parent;
    }

    void bound_entries(int number) {
        const Table& table = tables.tables[number];
        Range* cells = up(number).ranges();
        model.clock.spend(2.0 * tree.nodes[number].size);
        for (int at = 0; at < tree.nodes[number].size; at++) cells[at] = {table.centre[at], table.centre[at]};
        for (int index = table.first_row; index < table.end_row; index++) {
            const Row& row = tables.rows[index];
            const double* data = row.data;
            const char* own = &allowed[row.first];
            for (int at = 0; at < row.width; at++) {
                Range& cell = cells[row.cell + at];
                if (row.boxed) {
                    cell = left[index] > 1 ? Range{data[at], row.upper[at]}
                                           : Range{model.cells(row)[at], model.cells(row)[at]};
                    continue;
                }
                if (row.mass > 0) {
                    cell.high = own[at] ? data[at] + row.mass : data[at];
                    cell.low = left[index] == 1 ? cell.high : data[at];
                    continue;
                }
                cell = {INF, -INF};
                for (int vertex = 0; vertex < row.count; vertex++) {
                    double value = data[size_t(vertex) * row.width + at];
                    if (own[vertex]) cell = {std::min(cell.low, value), std::max(cell.high, value)};
                }
            }
        }
    }

    // Each cell of the result may take its own vertex of a row, but it takes a whole one.
    template <class Cell>
    void through_rows(int leaf, const Loop& loop, Side to, const Cell* message, Range* out) const {
        const Table& table = tables.tables[leaf];
        const double* fixed = model.up(leaf).cells;
        int width = table.width, step = loop.step[loop.reader];
        if (table.spread) return through_spread_rows(table, loop, to, message, out);
        each_run(loop, to, FIRST, loop.reader, model.clock, [&](int cell, int entry, int from) {
            const Cell* values = message + from;
            auto sum = [&](const double* weights) {
                Range total{0, 0};
                for (int at = 0; at < width; at++)
                    total += {weights[at] * low(values[at * step]), weights[at] * high(values[at * step])};
                return total;
            };
            int index = table.row_at[entry];
            if (index < 0 || left[index] == 1) return out[cell] += sum(fixed + entry);
            const Row& row = tables.rows[index];
            const double* data = row.data;
            if (row.boxed) {  // any price for the mass gives a bound, and the pivot's is nearly the best
                Cell price = values[std::max(model.picks[index], 0) * step];
                Range ends{low(price), high(price)};
                for (int at = 0; at < width; at++) {
                    Range limits{data[at], row.upper[at]};
                    ends += {low(limits * (low(values[at * step]) - low(price))),
                             high(limits * (high(values[at * step]) - high(price)))};
                }
                Range floor = sum(data), ceiling = sum(row.upper);
                if (to == ABOVE) ends = {std::max(ends.low, floor.low), std::min(ends.high, ceiling.high)};
                return out[cell] += ends;
            }
            Range ends{INF, -INF};
            for (int vertex = 0; vertex < row.count; vertex++) {
                if (!allowed[row.first + vertex]) continue;
                Range own = row.mass > 0 ? Range{low(values[vertex * step]), high(values[vertex * step])}
                                         : sum(data + size_t(vertex) * width);
                ends = {std::min(ends.low, own.low), std::max(ends.high, own.high)};
            }
            if (row.mass > 0) ends = {row.mass * ends.low, row.mass * ends.high}, ends += sum(data);
            out[cell] += ends;
        });
    }

    // The same, unrolled for the commonest tables.
    template <class Cell>
    void through_spread_rows(const Table& table, const Loop& loop, Side to, const Cell* message, Range* out) const {
        const Row* rows = tables.rows.data();
        const char* vertices = &allowed[rows[table.first_row].first];
        const int *row_at = table.row_at.data(), step = loop.step[loop.reader];
        unrolled(table.width, [&](auto width) {
            each_run(loop, to, FIRST, loop.reader, model.clock, [=](int cell, int entry, int from) {
                const Row& row = rows[row_at[entry]];
                Range sum = out[cell], ends{INF, -INF};
                for (int at = 0; at < width; at++) {
                    double least = low(message[from + at * step]), most = high(message[from + at * step]);
                    sum += {row.data[at] * least, row.data[at] * most};
                    if (vertices[entry + at]) ends = {std::min(ends.low, least), std::max(ends.high, most)};
                }
                out[cell] = {sum.low + row.mass * ends.low, sum.high + row.mass * ends.high};
            });
        });
    }
};
