"""The model file of Length-SRA."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from fishjax.inputs import limits
from fishjax.inputs.schema import Fraction, Number, Positive, Priors, Section, TableFile, Whole

Formulation = Literal["smooth", "published"]
Age = Annotated[Whole, Field(ge=0, le=limits.MAX_AGE)]


class Data(Section):
    catch_at_length: TableFile
    index: TableFile
    at_age: TableFile | None = None
    total_catch: TableFile | None = None


class Growth(Section):
    linf: Positive
    k: Positive
    t0: Number
    cv: Annotated[Number, Field(gt=0, lt=1)]


class LengthWeight(Section):
    a: Positive
    b: Positive


class Ogive(Section):
    """A rising logistic curve in age or in length."""

    age50: Number | None = None
    age95: Number | None = None
    length50: Positive | None = None
    length95: Positive | None = None

    @model_validator(mode="after")
    def _one_rising_pair(self) -> Self:
        given = {key: value for key, value in self if value is not None}
        if list(given) not in (["age50", "age95"], ["length50", "length95"]):
            raise ValueError("needs either age50 and age95, or length50 and length95")
        (low_key, low), (high_key, high) = given.items()
        if low >= high:
            raise ValueError(f"needs {low_key} below {high_key}")
        return self


class Ages(Section):
    first: Age
    last: Age

    @model_validator(mode="after")
    def _two_or_more(self) -> Self:
        if self.last <= self.first:
            raise ValueError("needs last above first")
        return self


class Biology(Section):
    natural_mortality: Annotated[Number, Field(gt=0, le=10)]
    growth: Growth
    length_weight: LengthWeight | None = None
    maturity: Ogive | None = None
    ages: Ages | None = None


class Recruitment(Section):
    sd: Annotated[Number, Field(gt=0, le=10)]
    lag: Annotated[Whole, Field(ge=1, le=limits.MAX_AGE)] | None = None


class Survey(Section):
    sd: Positive | None = None
    timing: Fraction | None = None
    vulnerability: Ogive | None = None
    measure: Literal["biomass", "numbers", "spawning_biomass"] | None = None


class Catch(Section):
    length_edges: list[Number] | None = None
    raise_to_total: StrictBool = False
    sd: Positive | None = None
    smoothness: StrictBool | None = None


class Targets(Section):
    spr: Annotated[Number, Field(gt=0, lt=1)] = 0.4


class Options(Section):
    """Everything but the data and the priors."""

    formulation: Formulation = "smooth"
    biology: Biology
    recruitment: Recruitment
    index: Survey = Survey()
    surveys: dict[str, Survey] = Field(default_factory=dict)
    catch: Catch = Catch()
    targets: Targets = Targets()

    @model_validator(mode="after")
    def _fits_formulation(self) -> Self:
        for key in ("sd", "smoothness"):
            if self.formulation == "published" and getattr(self.catch, key):
                raise ValueError(f"The key 'catch.{key}' has no part in the published formulation. Remove it")
        return self


class Settings(Options):
    data: Data
    priors: Priors = Field(default_factory=dict)
