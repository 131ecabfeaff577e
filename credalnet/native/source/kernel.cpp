// What Python calls for a query on a network.
#include "exports.hpp"
#include "influence.hpp"
#include "max_sum.hpp"
#include "region.hpp"
#include "search.hpp"
#include "two_u.hpp"

// `sizes` gets the number of tables, of rows with a choice and of their vertices, the tree's cells and work,
// the cells of boxed rows, the rows' mean width, and whether the tree can be searched.
EXPORT int open_query(const Limit* limit, const Variables* variables, int count, const int* targets, int cancel,
                      int search, Query** out, double* sizes) {
    Clock clock;
    return guarded(clock, limit, false, [&] {
        auto query = std::make_unique<Query>(variables->read(), Scope(targets, targets + count), cancel, search, clock);
        const vector<Table>& tables = query->tables.tables;
        sizes[0] =
            double(std::count_if(tables.begin(), tables.end(), [](const Table& table) { return table.variable >= 0; }));
        sizes[1] = length(query->tables.rows), sizes[2] = query->tables.vertex_count, sizes[3] = query->cells;
        if (!query->tree && !search) throw Failure{TOO_WIDE};
        sizes[4] = query->tree ? query->tree->work : INF, sizes[5] = query->tables.boxed_cells,
        sizes[6] = query->tables.mean_width(), sizes[7] = query->searchable;
        *out = query.release();
    });
}

EXPORT void close_query(Query* query) { delete query; }

EXPORT int open_search(const Limit* limit, Query* query, const double* values, int kind, double ceiling,
                       double relative, double absolute, uint64_t seed, Search** out, Progress* progress) {
    std::unique_ptr<Search> search;
    Clock clock;
    int status = guarded(clock, limit, false, [&] {
        size_t cells = 1;
        for (int target : query->targets) cells *= query->tables.sizes[target];
        Objective objective{{values, values + cells}, Kind(kind)};
        search = std::make_unique<Search>(*query, objective, ceiling, Resolution{relative, absolute}, seed, *progress);
        search->clock = clock, search->begin();
    });
    if (status == DONE) *out = search.release();
    return status;
}

EXPORT void close_search(Search* search) { delete search; }

EXPORT void aim_search(Search* search, double level) {
    search->goal.aim = level, search->goal.resolution.absolute = std::min(search->goal.resolution.absolute, 1e-11);
}

EXPORT int suggest_states(const Limit* limit, Search* search, const int* states) {
    return guarded(search->clock, limit, false, [&] { search->suggest(states); });
}

EXPORT int run_search(const Limit* limit, Search* search, double work) {
    return guarded(search->clock, limit, false, [&] { search->run(work); });
}

EXPORT int audit_level(const Limit* limit, Search* search, double level, uint64_t seed, int* proved) {
    return guarded(search->clock, limit, false, [&] { *proved = search->audit(level, seed); });
}

EXPORT void read_choice(const Search* search, int* picks, double* points) {
    const Choice& choice = search->goal.choice;
    std::copy(choice.picks.begin(), choice.picks.end(), picks),
        std::copy(choice.points.begin(), choice.points.end(), points);
}

// The marginals of the model at the centre, each variable's after the last one's. Observed ones are left alone.
EXPORT int centre_marginals(const Limit* limit, const Query* query, int strict, double* out) {
    Clock clock;
    return guarded(clock, limit, strict, [&] {
        const Tables& tables = query->tables;
        vector<size_t> starts(1);
        for (int size : tables.sizes) starts.push_back(starts.back() + size);
        Model model(tables, *query->tree, clock);
        double one = 1;
        model.sweep(
            &one, [](int) { return true; },
            [&](int number) {
                const Table& table = tables.tables[number];
                if (table.scope.empty() || table.scope.back() != table.variable) return;
                int states = tables.sizes[table.variable];
                double* own = out + starts[table.variable];
                std::fill_n(own, states, 0.0);
                for (int row = 0; row < length(table.centre); row += states)
                    for (int at = 0; at < states; at++)
                        own[at] += table.centre[row + at] * model.down(number).cells[row + at];
                double sum = std::accumulate(own, own + states, 0.0);
                for (int at = 0; at < states; at++) own[at] /= sum;
            });
    });
}

// For each cell of the targets: its total in the model at the centre, and limits on it in all models. They are on a
// scale on which the first sum to one.
EXPORT int survey_totals(const Limit* limit, const Query* query, int strict, double* out) {
    Clock clock;
    return guarded(clock, limit, strict, [&] {
        if (!query->tree) throw Failure{TOO_WIDE};
        Model model(query->tables, *query->tree, clock);
        int size = query->tree->nodes[query->tree->root].size;
        const double* totals = model.totals();
        double sum = std::accumulate(totals, totals + size, 0.0);
        for (int at = 0; at < size; at++) out[at] = totals[at] / sum, out[size + at] = 0, out[2 * size + at] = 1e100;
        if (query->tables.rows.empty() || !query->searchable) return;
        vector<int> none_settled;
        Region region(model, none_settled);
        region.totals().visit([&](auto* cells) {
            for (int at = 0; at < size; at++)
                out[size + at] = low(cells[at]) / sum, out[2 * size + at] = high(cells[at]) / sum;
        });
    });
}

// `sets` and `out` have, for each variable, what `Influences::widen` takes. Those without an `out` are passed over.
// The `count` ranges from `ends` on start as the event's probability at the centre.
EXPORT int influences(const Limit* limit, const Query* query, const Variables* variables, int strict,
                      const double* event, const double* const* sets, double* const* out, double* ends, int count) {
    Clock clock;
    return guarded(clock, limit, strict, [&] {
        Network network = variables->read();
        Influences found(*query, network, event, clock);
        std::fill_n(ends, 2 * size_t(count), found.value);
        for (int table = 0; table < length(query->tables.tables); table++)
            if (int variable = query->tables.tables[table].variable; variable >= 0 && out[variable])
                found.widen(table, sets[variable], out[variable]);
    });
}

// `states` gets a state for each variable that is not observed.
EXPORT int max_sum(const Limit* limit, const Query* query, const char* maximised, int* states, double* logarithm) {
    Clock clock;
    return guarded(clock, limit, false, [&] {
        try {
            within_range(
                [&] { *logarithm = MaxSum<double>(query->tables, *query->tree, maximised, clock).decode(states); });
        } catch (const Failure& failure) {
            if (failure.status == STOPPED || !std::fetestexcept(FE_UNDERFLOW)) throw;
            if (query->cells > Query::MOST_PRECISE / 2) throw Failure{TOO_WIDE};
            *logarithm = MaxSum<Weight>(query->tables, *query->tree, maximised, clock).decode(states);
        }
    });
}

EXPORT void write_centre(const double* packed, double* table) {
    Packed node{packed};
    for (int row = 0; row < node.rows(); row++) node.write_centre(row, table + size_t(row) * node.states());
}

EXPORT int write_choice(const Limit* limit, const Variables* variables, int count, const int* targets, int cancel,
                        const int* picks, const double* points, double* const* out) {
    Clock clock;
    return guarded(clock, limit, false, [&] {
        Network network = variables->read();
        Tables tables(network, Scope(targets, targets + count), cancel, clock);
        tables.write(network, {{picks, picks + tables.rows.size()}, {points, points + tables.boxed_cells}}, out);
    });
}

// If 2U does not fit, `unfit` gets the reason and the variable.
EXPORT int two_u_intervals(const Limit* limit, const Variables* variables, int most_parents, double* out, int* unfit) {
    Clock clock;
    return guarded(clock, limit, false, [&] {
        try {
            Network network = variables->read();
            TwoU(network, most_parents, 0, clock).write_intervals(out);
        } catch (const Unfit& why) {
            unfit[0] = why.reason, unfit[1] = why.variable;
            throw Failure{UNFIT};
        }
    });
}

EXPORT int two_u_model(const Limit* limit, const Variables* variables, int root, int end, double* const* out) {
    Clock clock;
    return guarded(clock, limit, false, [&] {
        Network network = variables->read();
        TwoU(network, 30, root, clock).write_model(end, out);
    });
}
