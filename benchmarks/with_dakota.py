"""Dakota's entries in the comparison with peers."""

import itertools
import re
from functools import partial
from pathlib import Path

import dakota.environment
from harness import short_column

import relframe as rf

_STUDIES = itertools.count()
REFERENCE = short_column.REFERENCE
COLUMN = """
  normal_uncertain 2 means 500 2000 std_deviations 100 400 descriptors 'P' 'M'
  lognormal_uncertain 1 means 5 std_deviations 0.5 descriptors 'Y'
  uncertain_correlation_matrix 1 0.5 0  0.5 1 0  0 0 1
"""
FORWARD = "numerical_gradients method_source dakota interval_type forward"
TUNED = (
    "u_taylor_mpp nip convergence_tolerance 1e-2",
    f"{FORWARD} fd_step_size 1e-6 quasi_hessians sr1",
)


def run(deck, respond):
    """Run a deck on `respond(**variables) -> list of responses`, and return Dakota's output."""

    def callback(request):
        return {"fns": respond(**dict(zip(request["cv_labels"], request["cv"], strict=True)))}

    interface = (
        "interface id_interface 'I' python analysis_drivers 'respond' deactivate restart_file"
    )
    text = f"environment output_file 'dakota.out' output_precision 12 {deck}\n{interface}\n"
    # Dakota's cache outlives a study, and knows the interface by its name
    text = text.replace("'I'", f"'I{next(_STUDIES)}'")
    study = dakota.environment.study(callbacks={"respond": callback}, input_string=text)
    study.execute()
    del study
    return Path("dakota.out").read_text()


def level_table(output):
    """Rows of response level, probability and so on."""
    table = output.rpartition("Cumulative Distribution Function")[2].partition("\n-----")[0]
    return [
        [float(word) for word in line.split()]
        for line in table.splitlines()
        if re.match(r"\s+-?\d", line)
    ]


def sweep(model, pma, search, derivatives):
    keyword, column = ("reliability_levels", "beta_form") if pma else ("response_levels", "level")
    deck = f"""
      method output silent local_reliability mpp_search {search}
        {keyword} {" ".join(map(str, REFERENCE[column]))}
      variables {COLUMN}
      responses response_functions 1 {derivatives}"""
    table = level_table(run(deck, lambda **x: [model(**x, b=5.0, h=15.0)]))
    return [line[0 if pma else 2] for line in table]


def sample(model, level, samples=50_000):
    deck = f"""
      method output silent sampling sample_type random samples {samples} seed 1
        response_levels {level}
      variables {COLUMN}
      responses response_functions 1 no_gradients no_hessians"""
    return level_table(run(deck, lambda **x: [model(**x, b=5.0, h=15.0)]))[0][1], samples


def egra(model, variables, seed):
    # Its two spaces differ only for other than normal variables, and x is the simpler for those
    space = "u" if all(isinstance(v, rf.Normal) for v in variables.values()) else "x"
    declared = ""
    for keyword, family in (("normal_uncertain", rf.Normal), ("lognormal_uncertain", rf.Lognormal)):
        if own := {name: v for name, v in variables.items() if isinstance(v, family)}:
            means, stds = (
                " ".join(str(getattr(v, moment)) for v in own.values())
                for moment in ("mean", "std")
            )
            declared += f" {keyword} {len(own)} means {means} std_deviations {stds}"
            declared += f" descriptors {' '.join(map(repr, own))}"
    deck = f"""
      method output silent global_reliability {space}_gaussian_process seed {seed} response_levels 0
      variables {declared}
      responses response_functions 1 no_gradients no_hessians"""
    return level_table(run(deck, lambda **x: [float(model(**x))]))[0][1]


def lightest(model, search, derivatives, levels, bound):
    """Dakota's own nested formulation, with its analytic design sensitivities."""
    deck = f"""top_method_pointer 'OUTER'
      method id_method 'OUTER' model_pointer 'NESTED' output silent
        optpp_q_newton convergence_tolerance 1e-4
      model id_model 'NESTED' nested variables_pointer 'SIZES' sub_method_pointer 'INNER'
        responses_pointer 'GOAL'
        primary_response_mapping 1 0 0 0 0 secondary_response_mapping 0 0 0 0 1
      variables id_variables 'SIZES' continuous_design 2 descriptors 'b' 'h'
        initial_point 10 15 lower_bounds 5 15 upper_bounds 15 25
      responses id_responses 'GOAL' objective_functions 1 nonlinear_inequality_constraints 1
        lower_bounds {bound} upper_bounds 1e30 analytic_gradients no_hessians
      method id_method 'INNER' model_pointer 'COLUMN' output silent
        local_reliability mpp_search {search} {levels}
      model id_model 'COLUMN' single variables_pointer 'ALL' interface_pointer 'I'
        responses_pointer 'BOTH'
      variables id_variables 'ALL' continuous_design 2 descriptors 'b' 'h' {COLUMN}
      responses id_responses 'BOTH' response_functions 2 {derivatives}"""
    output = run(deck, lambda **x: [x["b"] * x["h"], model(**x)])
    best = output.rpartition("Best parameters")[2]
    return [float(re.search(rf"(\S+) {name}\n", best)[1]) for name in "bh"]


_PLAIN = f"{FORWARD} no_hessians"
_BY_BETA = {
    "levels": "num_response_levels 0 1 response_levels 0 compute reliabilities",
    "bound": 2.5,
}
SWEEPS = {
    "Dakota, RIA, `no_approx`": partial(
        sweep, pma=False, search="no_approx nip", derivatives=_PLAIN
    ),
    "Dakota, PMA, `x_taylor_mpp`": partial(
        sweep, pma=True, search="x_taylor_mpp nip", derivatives=_PLAIN
    ),
    "Dakota, RIA, tuned": partial(sweep, pma=False, search=TUNED[0], derivatives=TUNED[1]),
    "Dakota, PMA, tuned": partial(sweep, pma=True, search=TUNED[0], derivatives=TUNED[1]),
}
MONTE_CARLO = {"Dakota, Python callback": sample}
RARE_EVENTS = {"Dakota EGRA": egra}
DESIGN = {
    "Dakota, nested RIA, `no_approx`": partial(
        lightest, search="no_approx nip", derivatives=_PLAIN, **_BY_BETA
    ),
    "Dakota, nested RIA, tuned": partial(
        lightest, search=TUNED[0], derivatives=TUNED[1], **_BY_BETA
    ),
}
