"""Rank the year classes in a survey when natural mortality is known only roughly."""

import fishjax as fj

survey = {"regime": "SR9", "recruitment": "variable", "p_population": 1e-3}
fish, larvae, inputs = fj.YearClassStrength.simulate_survey(survey, seed=1, first_year=2011)
print(fish.head())

model = fj.YearClassStrength(
    fish,
    hatch_month=4,
    natural_mortality=0.83,
    selectivity=inputs["selectivity"],
    ages={"first": 1, "last": 5},
    average_over="all",
    abundance_ages=[2],
    priors={"natural_mortality": {"distribution": "lognormal", "median": 0.83, "sd": 0.1}},
)
fit = fj.fit(model)
print(fit.headline().join(larvae.rename("true_larvae"), on="cohort"))

# Numbers at an age that the survey sees depend far less on M than the larvae do.
slopes = fj.sensitivity(fit).query("input == 'biology.natural_mortality' and quantity in ('strength', 'abundance')")
print(slopes.pivot_table("elasticity", "cohort", "quantity"))
