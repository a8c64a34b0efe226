"""The core's refusals, one for each variant of its `Error`. A model words them for users."""

from .errors import TruesizeError


class CoreError(TruesizeError):
    def __str__(self) -> str:
        return f"The computation failed: {self.args[0]}. Check the data and the options."


# fmt: off
class Collinear(CoreError): equation: int; columns: list[int]
class SingularCovariance(CoreError): equations: list[int]
class ExactFit(CoreError): equation: int
class NoConvergence(CoreError): iterations: int
class DependentRestrictions(CoreError): ...
class Invalid(CoreError): ...
class Interrupted(CoreError): ...

class CollinearUnderRestrictions(CoreError): coefficients: list[int]
class ExtremeResponse(CoreError): equation: int
class IllConditioned(CoreError): ...
class TooManyRestrictions(CoreError): ...

class NoConstant(CoreError): ...
class UnidentifiedVariance(CoreError): rows: list[int]
class ZeroResidual(CoreError): rows: list[int]
class ZeroVariance(CoreError): row: int
class NoGroupVariance(CoreError): groups: list[int]
class LeverageOne(CoreError): rows: list[int]

class NoPairs(CoreError): ...
class SaturatedUnits(CoreError): units: list[int]
class PeriodEffects(CoreError): ...

class OrderCondition(CoreError): equation: int; coefficients: int; instruments: int
class RankCondition(CoreError): coefficients: list[int]
class TooFewPeriods(CoreError): needed: int; instruments: int
class DependentVariables(CoreError): variables: list[int]
class RedundantIdentity(CoreError): identity: int
class Undefined(CoreError): equation: int; period: int
class SingularJacobian(CoreError): ...
class IrrelevantInstruments(CoreError): ...
class NeedsFiml(CoreError): ...
# fmt: on
