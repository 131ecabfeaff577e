// A variable's table as credalnet/rows.py packs it: one run of doubles.
#pragma once

#include "clock.hpp"

enum Form { SPREAD, LISTED, WHOLE, BOXED };

struct Packed {
    const double* header;

    int number() const { return int(header[0]); }  // the variable's position in its network
    Form form() const { return Form(int(header[1])); }
    int states() const { return int(header[2]); }
    int rows() const { return int(header[3]); }
    int parents() const { return int(header[4]); }
    int parent(int position) const { return int(header[5 + position]); }
    const double* data() const { return header + 5 + parents(); }
    size_t cells() const { return size_t(rows()) * states(); }

    // Of the data.
    size_t size() const {
        if (form() == LISTED) return rows() + 1 + size_t(data()[rows()]) * states();
        return form() == WHOLE ? 1 + table_count() * cells() : cells() + (form() == SPREAD ? rows() : cells());
    }

    // SPREAD: a lower limit for each cell, and for each row a mass that may go to any state.
    // BOXED: a lower and an upper limit for each cell, both of which some member reaches.
    const double* lower(int row) const { return data() + size_t(row) * states(); }
    const double* upper(int row) const { return lower(row) + cells(); }
    double mass(int row) const { return data()[cells() + row]; }

    // LISTED: the number of each row's first vertex, then all the vertices.
    int vertex_count(int row) const { return int(data()[row + 1] - data()[row]); }
    const double* vertices(int row) const { return data() + rows() + 1 + size_t(data()[row]) * states(); }

    // WHOLE: the number of tables, then the tables.
    int table_count() const { return int(data()[0]); }
    const double* table(int which) const { return data() + 1 + which * cells(); }

    // A member of a row's set that is positive wherever any is.
    void write_centre(int row, double* out) const {
        int size = states();
        if (form() == BOXED) return write_between(row, -1, 0, out);
        if (form() == SPREAD) {
            for (int at = 0; at < size; at++) out[at] = lower(row)[at] + mass(row) / size;
            return;
        }
        int count = form() == LISTED ? vertex_count(row) : table_count();
        for (int at = 0; at < size; at++) {
            double sum = 0;
            for (int vertex = 0; vertex < count; vertex++) sum += listed(row, vertex)[at];
            out[at] = sum / count;
        }
    }

    // The least or the greatest probability of a state.
    double end(int row, int state, bool greatest) const {
        if (form() == BOXED) return (greatest ? upper(row) : lower(row))[state];
        if (form() == SPREAD) return lower(row)[state] + (greatest || states() == 1 ? mass(row) : 0);
        return listed(row, extreme(row, state, greatest))[state];
    }

    // A member that has it.
    void write_end(int row, int state, bool greatest, double* out) const {
        if (form() == BOXED) return write_between(row, state, end(row, state, greatest), out);
        std::copy_n(form() == SPREAD ? lower(row) : listed(row, extreme(row, state, greatest)), states(), out);
        if (form() == SPREAD) out[greatest ? state : (state + 1) % states()] += mass(row);
    }

    // Of a LISTED row, or the row of one of the WHOLE tables.
    const double* listed(int row, int vertex) const {
        return form() == LISTED ? vertices(row) + size_t(vertex) * states() : table(vertex) + size_t(row) * states();
    }

  private:
    int extreme(int row, int state, bool greatest) const {
        int found = 0;
        for (int vertex = 1; vertex < vertex_count(row); vertex++) {
            double value = listed(row, vertex)[state], best = listed(row, found)[state];
            if (greatest ? value > best : value < best) found = vertex;
        }
        return found;
    }

    // Gives one state this value, and the others equal shares of their widths.
    void write_between(int row, int state, double value, double* out) const {
        double missing = 1 - value, width = 0;
        for (int at = 0; at < states(); at++)
            if (at != state) missing -= lower(row)[at], width += upper(row)[at] - lower(row)[at];
        double share = width > 0 ? std::clamp(missing / width, 0.0, 1.0) : 0;
        for (int at = 0; at < states(); at++)
            out[at] = at == state ? value : lower(row)[at] + share * (upper(row)[at] - lower(row)[at]);
    }
};

// The variables that a query reads, parents first, and the observed state of each or -1.
struct Network {
    vector<Packed> nodes;
    vector<int> observed;

    Network(int count, const double* const* packed, const int* states) : observed(states, states + count) {
        for (int at = 0; at < count; at++) {
            nodes.push_back({packed[at]});
            if (nodes[at].states() == 1) observed[at] = 0;
        }
        position_.resize(count ? nodes.back().number() + 1 : 0);
        for (int at = 0; at < count; at++) position_[nodes[at].number()] = at;
    }

    int parent(int variable, int position) const { return position_[nodes[variable].parent(position)]; }

    // The unobserved parents.
    void free_parents(int variable, vector<int>& found) const {
        found.clear();
        for (int at = 0; at < nodes[variable].parents(); at++)
            if (observed[parent(variable, at)] < 0) found.push_back(parent(variable, at));
    }

    // The rows that agree with the evidence.
    void agreeing_rows(int variable, vector<int>& rows) const {
        rows.assign(1, 0);
        for (int at = 0; at < nodes[variable].parents(); at++) {
            int own = parent(variable, at), size = nodes[own].states(), before = length(rows);
            int count = observed[own] < 0 ? size : 1, first = std::max(observed[own], 0);
            rows.resize(size_t(before) * count);
            for (int row = before * count - 1; row >= 0; row--)
                rows[row] = rows[row / count] * size + first + row % count;
        }
    }

  private:
    vector<int> position_;
};
