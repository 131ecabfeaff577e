// The junction tree: a binary tree with the tables as its leaves, hung from the query's objective.
//
// A node's up message is the product of the tables below it, summed onto its scope. Its down message is the
// product of the objective and all other tables, so it is the query's derivative in the up message.
#pragma once

#include "elimination.hpp"
#include "loop.hpp"

struct Node {
    Scope scope;
    int size = 1, parent = -1, first = -1, second = -1;
    int tables = 0;     // those below that leave a choice
    double work = 0;    // of one pass over everything below
    size_t offset = 0;  // of its cells among those of all nodes
    vector<Axis> axes;
    Loop loop;

    bool leaf() const { return first < 0; }
};

struct Tree {
    vector<Node> nodes;     // table i is node i
    vector<int> downwards;  // parents before their children
    vector<int> turns;      // when each variable is summed out
    int root = -1;
    size_t cells = 0;
    double work = 0;

    Tree(const Tables& tables, const Scope& targets, Plan plan, Clock& clock) {
        hang(tables, targets, plan);
        for (int at = length(downwards) - 1; at >= 0; at--) {
            Node& node = nodes[downwards[at]];
            if (node.leaf())
                node.tables = tables.tables[downwards[at]].end_row > tables.tables[downwards[at]].first_row;
            else
                order_children(node, tables);
            for (int variable : node.scope) node.size *= tables.sizes[variable];
            node.offset = cells, cells += node.size;
            if (!node.leaf()) lay_out(node, tables);
            node.work = 20 + node.size;
            if (!node.leaf())
                node.work += nodes[node.first].work + nodes[node.second].work +
                             (node.loop.run + 2.0) * length(node.loop.inner[0]) * length(node.loop.outer[0]);
            clock.spend(500 + 3.0 * double(node.loop.inner[0].size() + node.loop.outer[0].size()));
        }
        work = nodes[root].work, turns = std::move(plan.turn);
    }

    int child(int node, Side side) const { return side == FIRST ? nodes[node].first : nodes[node].second; }

    // The lowest node that is above both. A parent's offset is larger than its children's.
    int meeting(int one, int other) const {
        while (one != other) {
            int& lower = nodes[one].offset < nodes[other].offset ? one : other;
            lower = nodes[lower].parent;
        }
        return one;
    }

    // Depth first, without recursion. `enter(node, side, child, sibling)` says whether to go into the child.
    template <class Enter, class Leave>
    void tour(int top, Enter enter, Leave leave) const {
        int node = top, done = -1;
        while (!nodes[top].leaf()) {
            const Node& own = nodes[node];
            if (done == own.second) {
                leave(node);
                if (node == top) return;
                done = node, node = own.parent;
                continue;
            }
            bool first = done != own.first;
            done = first ? own.first : own.second;
            if (enter(node, first ? FIRST : SECOND, done, first ? own.second : own.first) && !nodes[done].leaf())
                node = done;
        }
    }

  private:
    void hang(const Tables& tables, const Scope& targets, const Plan& plan) {
        int objective = length(tables.tables), count = length(plan.scopes), top = count - 1;
        // Each item but the top one has an edge, with its scope, to the item that it went into.
        vector<vector<std::array<int, 2>>> edges(count);
        auto link = [&](int one, int other, int scope) {
            edges[one].push_back({other, scope}), edges[other].push_back({one, scope});
        };
        for (int item = objective + 1; item < top; item++)
            for (int part : plan.pairs[item - objective - 1]) link(part, item, part);
        link(plan.pairs.back()[0], plan.pairs.back()[1], plan.pairs.back()[0]);

        nodes.resize(count);
        root = edges[objective][0][0], nodes[root].scope = targets, downwards = {root};
        for (int at = 0; at < length(downwards); at++) {
            int item = downwards[at];
            for (auto [child, scope] : edges[item]) {
                if (child == objective || child == nodes[item].parent) continue;
                (nodes[item].first < 0 ? nodes[item].first : nodes[item].second) = child;
                Node& node = nodes[child];
                node.parent = item, node.scope = child < objective ? tables.tables[child].scope : plan.scopes[scope];
                if (child > objective)
                    std::sort(node.scope.begin(), node.scope.end(),
                              [&](int left, int right) { return plan.turn[left] > plan.turn[right]; });
                downwards.push_back(child);
            }
        }
    }

    static bool holds(const Node& node, int variable) {
        return std::count(node.scope.begin(), node.scope.end(), variable) > 0;
    }

    // The first child is the one with fewer choices, so that the bounds keep exact messages for most.
    void order_children(Node& node, const Tables& tables) {
        auto rank = [&](int child) {
            if (!nodes[child].leaf()) return 1.0 + nodes[child].tables;
            int head = tables.tables[child].head;
            return !nodes[child].tables ? 0.9 : head < 0 ? 0.5 : holds(node, head) ? 0.3 : 0.0;
        };
        if (rank(node.second) < rank(node.first)) std::swap(node.first, node.second);
        node.tables = nodes[node.first].tables + nodes[node.second].tables;
        if (!nodes[node.first].leaf() || !nodes[node.first].tables) return;
        int head = tables.tables[node.first].head;
        if (head >= 0 && holds(node, head) != holds(nodes[node.second], head))
            node.loop.reader = holds(node, head) ? ABOVE : SECOND;
    }

    void lay_out(Node& node, const Tables& tables) {
        const Node* sides[3] = {&node, &nodes[node.first], &nodes[node.second]};
        int by_size[3] = {ABOVE, FIRST, SECOND};
        std::stable_sort(by_size, by_size + 3, [&](int a, int b) { return sides[a]->size > sides[b]->size; });
        if (node.loop.reader != NEITHER) {
            int head = tables.tables[node.first].head;
            node.axes.push_back({head, tables.sizes[head], {0, 0, 0}});
        }
        for (int side : by_size) node.loop.size[side] = add_axes(node.axes, side, sides[side]->scope, tables.sizes);
        node.loop.lay_out(node.axes);
    }
};
