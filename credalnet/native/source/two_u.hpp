// 2U: exact inference in binary polytrees with separately specified sets, in linear time.
//
// In one model, a message about a binary variable is a pair of weights that matters only up to scale: a ray.
// Over all models the rays fill a cone, so its two extreme rays say everything. Each step is multilinear, hence
// the extreme rays of its result come from extreme rays of its inputs. A model that gives the pair (0, 0) makes
// the evidence impossible and is left out, which is all that regular extension asks.
#pragma once

#include <array>

#include "packed.hpp"
#include "weight.hpp"

using Ray = std::array<Weight, 2>;

inline bool vanishes(const Ray& ray) { return ray[0].zero() && ray[1].zero(); }
inline bool lower_odds(const Ray& ray, const Ray& other) { return ray[0] * other[1] < other[0] * ray[1]; }

// The rays with the least and the greatest odds of state 0. By default it says nothing.
struct Cone {
    Ray ends[2] = {{1, 1}, {1, 1}};
    bool flat = true;

    int count() const { return lower_odds(ends[0], ends[1]) ? 2 : 1; }

    // What two independent messages say together.
    Cone operator*(const Cone& other) const {
        if (flat || other.flat) return flat ? other : *this;
        Cone both{{}, false};
        for (int end : {0, 1}) both.ends[end] = {ends[end][0] * other.ends[end][0], ends[end][1] * other.ends[end][1]};
        // If one message is certain of a state, only the other's ray that allows it can be left.
        for (int end : {0, 1})
            if (vanishes(both.ends[end])) both.ends[end] = both.ends[1 - end];
        if (vanishes(both.ends[0])) throw Failure{IMPOSSIBLE};
        return both;
    }
};

// Why 2U does not fit; credalnet/inference/polytree.py has the words.
struct Unfit {
    enum Reason { WHOLE_TABLES, PARENTS, LOOP } reason;
    int variable;
};

// An edge joins a family, which has its variable's number, to a variable in it. Observed parents have none.
class TwoU {
  public:
    TwoU(const Network& network, int most_parents, int root, Clock& clock) : network_(network), clock_(clock) {
        int count = length(network.nodes);
        vector<int> parents;
        for (int family = 0; family < count; family++) {
            const Packed& node = network.nodes[family];
            if (node.form() == WHOLE && node.table_count() > 1) throw Unfit{Unfit::WHOLE_TABLES, family};
            network.free_parents(family, parents);
            if (length(parents) > most_parents) throw Unfit{Unfit::PARENTS, family};
            parents.push_back(family);
            for (int variable : parents) edges_.push_back({family, variable});
            first_edge_.push_back(length(edges_));
        }
        first_of_.assign(count, NONE);
        for (int edge = 0; edge < length(edges_); edge++)
            edges_[edge].next = first_of_[edges_[edge].variable], first_of_[edges_[edge].variable] = edge;
        walk(root);
        to_family_.resize(edges_.size()), to_variable_.resize(edges_.size());
        for (int at = count - 1; at >= 0; at--) collect(order_[at][0], order_[at][1]);
    }

    // For each variable: the least and the greatest probability of state 0, then those of state 1.
    void write_intervals(double* out) {
        vector<Cone> before;
        for (auto [variable, rootward] : order_) {
            if (rootward != NONE) to_variable_[rootward] = through(rootward);
            // Products from both sides leave out one factor in linear time, without dividing by zero.
            before.assign(1, evidence(variable)), around_.clear();
            for (int edge = first_of_[variable]; edge != NONE; edge = edges_[edge].next)
                before.push_back(before.back() * to_variable_[edge]), around_.push_back(edge);
            Cone after;
            for (int at = length(around_) - 1; at >= 0; at--) {
                if (around_[at] != rootward) to_family_[around_[at]] = before[at] * after;
                after = after * to_variable_[around_[at]];
            }
            // A state's probability is never taken from the other's, so a tiny one keeps its digits.
            for (int state : {0, 1}) {
                auto share = [&](const Ray& ray) { return ray[state].over(ray[0] + ray[1]); };
                double first = share(before.back().ends[0]), second = share(before.back().ends[1]);
                out[4 * size_t(variable) + 2 * state] = std::min(first, second);
                out[4 * size_t(variable) + 2 * state + 1] = std::max(first, second);
            }
        }
    }

    // Writes the rows of a model that gives the root its least (0) or greatest (1) odds of state 0.
    void write_model(int end, double* const* tables) {
        vector<int> asked(order_.size(), end);  // of what each variable sends towards the root
        for (auto [variable, rootward] : order_) {
            int own = possible(variable, rootward, asked[variable]) ? asked[variable] : 1 - asked[variable];
            for (int edge = first_of_[variable]; edge != NONE; edge = edges_[edge].next) {
                if (edge == rootward) continue;
                int family = edges_[edge].family, first = first_edge_[family], last = first_edge_[family + 1] - 1;
                int position = extremes(edge)[own], row_end = position % 2;
                for (int other = last; other >= first; other--) {
                    if (other == edge) continue;
                    int count = to_family_[other].count();
                    asked[edges_[other].variable] = position / 2 % count, position = position / 2 / count * 2;
                }
                // Towards a parent, the rows for that parent's second state take the opposite end.
                int states = network_.nodes[family].states();
                for (int at = 0; at < length(rows_); at++) {
                    Ends ends = row_ends(network_.nodes[family], rows_[at]);
                    std::copy_n(ends[row_end ^ (2 * at >> (last - edge) & 1)].data(), states,
                                tables[family] + size_t(rows_[at]) * states);
                }
            }
        }
    }

  private:
    static constexpr int NONE = -1;
    using Ends = std::array<std::array<double, 2>, 2>;
    struct Edge {
        int family, variable, next = NONE;  // the next edge of the same variable
    };
    const Network& network_;
    Clock& clock_;
    vector<Edge> edges_;
    vector<int> first_edge_{0}, first_of_;  // a family's edges are consecutive: its parents, then its own variable
    vector<std::array<int, 2>> order_;      // each variable with its edge towards the root, nearer ones first
    vector<Cone> to_family_, to_variable_;
    vector<int> rows_, around_;
    vector<Weight> table_, zeros_, ones_, summed_;

    void walk(int first_root) {
        vector<char> seen(first_of_.size());
        for (int next = -1, at = 0; next < length(seen) && !seen.empty(); next++) {
            int root = next < 0 ? first_root : next;
            if (seen[root]) continue;
            seen[root] = true, order_.push_back({root, NONE});
            for (; at < length(order_); at++) {
                auto [variable, rootward] = order_[at];
                for (int entry = first_of_[variable]; entry != NONE; entry = edges_[entry].next) {
                    int family = edges_[entry].family;
                    for (int edge = first_edge_[family]; entry != rootward && edge < first_edge_[family + 1]; edge++) {
                        if (edge == entry) continue;
                        if (seen[edges_[edge].variable]) throw Unfit{Unfit::LOOP, edges_[edge].variable};
                        seen[edges_[edge].variable] = true, order_.push_back({edges_[edge].variable, edge});
                    }
                }
            }
        }
    }

    Cone evidence(int variable) const {
        int state = network_.observed[variable];
        Ray certain{state == 0, state == 1};
        return state < 0 ? Cone{} : Cone{{certain, certain}, false};
    }

    // Sends a variable's messages towards the root, which shows whether the evidence is possible.
    void collect(int variable, int rootward) {
        Cone message = evidence(variable);
        for (int edge = first_of_[variable]; edge != NONE; edge = edges_[edge].next)
            if (edge != rootward) message = message * (to_variable_[edge] = through(edge));
        if (rootward != NONE) to_family_[rootward] = message;
    }

    // Whether this end of every message from further out leaves some state possible.
    bool possible(int variable, int rootward, int end) const {
        Ray ray = evidence(variable).ends[end];
        for (int edge = first_of_[variable]; edge != NONE; edge = edges_[edge].next)
            for (int state = 0; edge != rootward && state < 2; state++)
                ray[state] = ray[state] * to_variable_[edge].ends[end][state];
        return !vanishes(ray);
    }

    static Ends row_ends(const Packed& node, int row) {
        if (node.states() == 1) return {{{1, 0}, {1, 0}}};
        if (node.form() == SPREAD || node.form() == BOXED)
            return {
                {{node.end(row, 0, false), node.end(row, 1, true)}, {node.end(row, 0, true), node.end(row, 1, false)}}};
        const double *least = node.listed(row, 0), *most = least;
        for (int vertex = 1; node.form() == LISTED && vertex < node.vertex_count(row); vertex++) {
            const double* own = node.listed(row, vertex);  // near 1, one entry alone has lost its digits
            if (lower_odds({own[0], own[1]}, {least[0], least[1]})) least = own;
            if (lower_odds({most[0], most[1]}, {own[0], own[1]})) most = own;
        }
        return {{{least[0], least[1]}, {most[0], most[1]}}};
    }

    // The message from an edge's family to its variable.
    Cone through(int edge) {
        int last = first_edge_[edges_[edge].family + 1] - 1;
        if (edge != last && to_family_[last].flat) return {};  // nothing is observed below, and rows sum to one
        auto [low, high] = extremes(edge);
        return {{{zeros_[low], ones_[low]}, {zeros_[high], ones_[high]}}, false};
    }

    // Lists every ray that may be extreme, with the axes (*incoming rays, end of the rows), and finds the two.
    std::array<int, 2> extremes(int edge) {
        int family = edges_[edge].family, first = first_edge_[family], last = first_edge_[family + 1] - 1;
        network_.agreeing_rows(family, rows_);
        clock_.spend(50.0 * length(rows_));
        table_.resize(4 * rows_.size());
        for (int at = 0; at < length(rows_); at++) {
            Ends ends = row_ends(network_.nodes[family], rows_[at]);
            for (int cell = 0; cell < 4; cell++)
                table_[2 * (cell / 2 * rows_.size() + at) + cell % 2] = ends[cell / 2][cell % 2];
        }
        for (int other = last; other > edge; other--) sum_out(table_, to_family_[other]);
        zeros_.resize(table_.size() / 2), ones_.resize(table_.size() / 2);
        for (int at = 0; at < length(zeros_); at++) zeros_[at] = table_[2 * at], ones_[at] = table_[2 * at + 1];
        for (int other = edge - 1; other >= first; other--)
            sum_out(zeros_, to_family_[other]), sum_out(ones_, to_family_[other]);
        // Towards a parent the two weights read different rows, so one is least while the other is greatest.
        for (int at = 0; edge != last && at < length(ones_); at += 2) std::swap(ones_[at], ones_[at + 1]);
        int low = NONE, high = NONE;
        for (int at = 0; at < length(zeros_); at++) {
            Ray ray{zeros_[at], ones_[at]};
            if (vanishes(ray)) continue;
            if (low == NONE || lower_odds(ray, {zeros_[low], ones_[low]})) low = at;
            if (high == NONE || lower_odds({zeros_[high], ones_[high]}, ray)) high = at;
        }
        if (low == NONE) throw Failure{IMPOSSIBLE};
        return {low, high};
    }

    // Sums out the last axis under each ray. The rays become the first axis.
    void sum_out(vector<Weight>& values, const Cone& message) {
        summed_.clear();
        for (int end = 0, count = message.count(); end < count; end++)
            for (size_t at = 0; at < values.size(); at += 2)
                summed_.push_back(message.ends[end][0] * values[at] + message.ends[end][1] * values[at + 1]);
        values.swap(summed_);
    }
};
