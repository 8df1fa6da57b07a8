"""The job as numba sees it. Each member is a few instructions on the engine's JobView.

They are emitted directly, because an overload in Python would be compiled anew in each process.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, errors
from numba.core.typing import signature, templates
from numba.extending import lower_builtin, lower_getattr_generic, models, register_model

from . import faults
from .faults import Misuse, NoCandidate
from .interpreted import MOST_LISTED

WORD, FLOAT = ir.IntType(64), ir.DoubleType()
_POSITION = ir.IntType(32)
_VIEW = WORD.as_pointer()
# As JobView in csrc/model/user_rule.hpp.
FIELDS = {
    "count": WORD,
    "time": FLOAT,
    "size": FLOAT,
    "type": WORD,
    "ask": ir.FunctionType(FLOAT, [_VIEW, WORD, WORD]).as_pointer(),
    "candidates": WORD,
    "uniform": FLOAT.as_pointer(),
    "uniforms_end": FLOAT.as_pointer(),
    "draw": ir.FunctionType(ir.VoidType(), [_VIEW]).as_pointer(),
    "parameters": FLOAT.as_pointer(),
    "parameter_count": WORD,
    "memory": FLOAT.as_pointer(),
    "memory_count": WORD,
    "sent": _POSITION.as_pointer(),
    "sent_count": WORD,
    "fault": WORD,
    "cause": WORD,
    "detail": WORD,
    "answers": WORD,  # the first of the four lists
}
_QUESTIONS = {
    "server": types.int64,
    "queue_length": types.int64,
    "workload": types.float64,
    "speed": types.float64,
}


class Parameters(types.Array):  # type: ignore[misc]
    """A read-only array, a write to which compiles, and fails when it is reached."""

    def __init__(self) -> None:
        super().__init__(types.float64, 1, "C", readonly=True, name="job.parameters")


class JobType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("job")


JOB = JobType()
_ATTRIBUTES = {
    "count": types.int64,
    "time": types.float64,
    "size": types.float64,
    "type": types.int64,
    "parameters": Parameters(),
    "memory": types.float64[::1],
}
register_model(Parameters)(models.ArrayModel)


@register_model(JobType)
class _JobModel(models.StructModel):  # type: ignore[misc]
    """All but `view` become constants or registers once the rule is inlined.

    With `listed`, the answers are in the view, and `sent` has a hexadecimal digit for each replica:
    its position plus 1. Nothing is then called or stored, so the rule's `if`s need not branch.
    Otherwise `sent` is the count of the positions in the view.
    """

    def __init__(self, manager: Any, job: JobType) -> None:
        word = types.CPointer(types.int64)
        members = {"view": word, "count": types.int64, "listed": types.boolean}
        super().__init__(manager, job, [*members.items(), ("sent", word), ("dropped", word)])


def field(builder: Any, view: Any, name: str) -> Any:
    """A pointer to a field of the JobView."""
    word = builder.gep(view, [WORD(list(FIELDS).index(name))])
    return builder.bitcast(word, FIELDS[name].as_pointer())


def _load(builder: Any, job: Any, name: str) -> Any:
    return builder.load(field(builder, job.view, name))


def _is_whole(kind: Any) -> bool:
    return isinstance(kind.type if isinstance(kind, types.Optional) else kind, types.Integer)


def _method(name: str, result: Any, takes_index: bool) -> Any:
    @templates.bound_function(f"job.{name}")
    def resolve(self: Any, job: JobType, args: Any, keywords: Any) -> Any:
        if keywords or len(args) != takes_index or not all(map(_is_whole, args)):
            wanted = "one whole number" if takes_index else "no argument"
            given = ", ".join(str(types.unliteral(each)) for each in args)
            raise errors.TypingError(f"job.{name} takes {wanted}, not ({given})")
        return signature(result, *[types.int64] * takes_index)

    return resolve


@templates.infer_getattr
class _Members(templates.AttributeTemplate):  # type: ignore[misc]
    key = JobType
    resolve_server = _method("server", types.int64, True)
    resolve_queue_length = _method("queue_length", types.int64, True)
    resolve_workload = _method("workload", types.float64, True)
    resolve_speed = _method("speed", types.float64, True)
    resolve_random = _method("random", types.float64, False)
    resolve_send = _method("send", types.none, True)
    resolve_drop = _method("drop", types.none, False)

    @templates.bound_function("job._returns")
    def resolve__returns(self, job: JobType, args: Any, keywords: Any) -> Any:
        returned = types.unliteral(args[0])
        if returned != types.none and not _is_whole(returned):
            raise errors.TypingError(faults.bad_return(f"a {returned}"))
        return signature(types.none, types.Optional(types.int64))

    def generic_resolve(self, job: JobType, name: str) -> Any:
        return _ATTRIBUTES.get(name)


@templates.infer_global(operator.setitem)
class _WriteParameter(templates.AbstractTemplate):  # type: ignore[misc]
    def generic(self, args: Any, keywords: Any) -> Any:
        return signature(types.none, *args) if isinstance(args[0], Parameters) else None


@lower_builtin(operator.setitem, Parameters, types.Any, types.Any)
def _write_parameter(context: Any, builder: Any, *_: Any) -> Any:
    with builder.if_then(cgutils.true_bit):
        context.call_conv.return_user_exc(builder, Misuse, (faults.READ_ONLY,))
    return context.get_dummy_value()


@lower_getattr_generic(JobType)
def _attribute(context: Any, builder: Any, kind: JobType, value: Any, name: str) -> Any:
    job = context.make_helper(builder, JOB, value)
    if name == "count":
        return job.count
    if not isinstance(_ATTRIBUTES[name], types.Array):
        return _load(builder, job, name)
    array = context.make_array(_ATTRIBUTES[name])(context, builder)
    context.populate_array(
        array,
        data=_load(builder, job, name),
        shape=[_load(builder, job, f"{name.removesuffix('s')}_count")],
        strides=[WORD(8)],
        itemsize=WORD(8),
        meminfo=None,
    )
    return array._getvalue()


def _check_candidate(context: Any, builder: Any, job: Any, i: Any, call: str) -> None:
    with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", i, job.count)):
        builder.store(i, field(builder, job.view, "detail"))
        context.call_conv.return_user_exc(builder, NoCandidate, (call,))


def _lower_question(question: int, name: str) -> None:
    @lower_builtin(f"job.{name}", JobType, types.int64)
    def ask(context: Any, builder: Any, _: Any, args: Any) -> Any:
        job, i = context.make_helper(builder, JOB, args[0]), args[1]
        _check_candidate(context, builder, job, i, f"job.{name}({{}})")
        kind = context.get_value_type(_QUESTIONS[name])
        answer = cgutils.alloca_once(builder, kind)
        with builder.if_else(job.listed) as (listed, asked):
            with listed:
                cell = builder.add(i, WORD(question * MOST_LISTED))
                answers = builder.bitcast(field(builder, job.view, "answers"), kind.as_pointer())
                builder.store(builder.load(builder.gep(answers, [cell])), answer)
            with asked:
                given = builder.call(_load(builder, job, "ask"), [job.view, WORD(question), i])
                builder.store(context.cast(builder, given, types.float64, _QUESTIONS[name]), answer)
        return builder.load(answer)


for _question, _name in enumerate(_QUESTIONS):
    _lower_question(_question, _name)


@lower_builtin("job.random", JobType)
def _random(context: Any, builder: Any, _: Any, args: Any) -> Any:
    job = context.make_helper(builder, JOB, args[0])
    used_up = builder.icmp_unsigned(
        "==", _load(builder, job, "uniform"), _load(builder, job, "uniforms_end")
    )
    with cgutils.if_unlikely(builder, used_up):
        builder.call(_load(builder, job, "draw"), [job.view])
    uniform = _load(builder, job, "uniform")
    builder.store(builder.gep(uniform, [WORD(1)]), field(builder, job.view, "uniform"))
    return builder.load(uniform)


def _store_position(builder: Any, job: Any, slot: Any, position: Any) -> None:
    cell = builder.gep(_load(builder, job, "sent"), [slot])
    builder.store(builder.trunc(position, _POSITION), cell)


def _add_replica(context: Any, builder: Any, job: Any, i: Any, call: str) -> None:
    _check_candidate(context, builder, job, i, call)
    sent = builder.load(job.sent)
    with builder.if_else(job.listed) as (listed, asked):
        with listed:
            digit = builder.add(i, WORD(1))
            builder.store(builder.add(builder.shl(sent, WORD(4)), digit), job.sent)
        with asked:
            with builder.if_then(builder.icmp_unsigned("<", sent, job.count), likely=True):
                _store_position(builder, job, sent, i)
            builder.store(builder.add(sent, WORD(1)), job.sent)


@lower_builtin("job.send", JobType, types.int64)
def _send(context: Any, builder: Any, _: Any, args: Any) -> Any:
    job = context.make_helper(builder, JOB, args[0])
    _add_replica(context, builder, job, args[1], "job.send({})")
    return context.get_dummy_value()


@lower_builtin("job.drop", JobType)
def _drop(context: Any, builder: Any, _: Any, args: Any) -> Any:
    builder.store(WORD(1), context.make_helper(builder, JOB, args[0]).dropped)
    return context.get_dummy_value()


@lower_builtin("job._returns", JobType, types.Optional)
def _returns(context: Any, builder: Any, called: Any, args: Any) -> Any:
    job = context.make_helper(builder, JOB, args[0])
    returned = context.make_helper(builder, called.args[1], args[1])
    with builder.if_then(cgutils.as_bool_bit(builder, returned.valid)):
        _add_replica(context, builder, job, returned.data, "the returned {}")
    return context.get_dummy_value()


def open_job(context: Any, builder: Any, view: Any, listed: int) -> Any:
    """The job to call a rule with. `listed` is its number of candidates, or 0 for any number."""
    job = context.make_helper(builder, JOB)
    job.view = view
    job.count = WORD(listed) if listed else _load(builder, job, "count")
    job.listed = cgutils.true_bit if listed else cgutils.false_bit
    job.sent = cgutils.alloca_once_value(builder, WORD(0))
    job.dropped = cgutils.alloca_once_value(builder, WORD(0))
    return job


def close_job(builder: Any, job: Any, listed: int, several: bool, fail: Any) -> None:
    """Write the rule's decision into the view. `fail(condition, error or fault)` emits an exit."""
    sent = builder.load(job.sent)
    any_sent = builder.icmp_unsigned("!=", sent, WORD(0))
    dropped = builder.icmp_unsigned("!=", builder.load(job.dropped), WORD(0))
    fail(builder.and_(any_sent, dropped), Misuse(faults.CONTRADICTED))
    fail(builder.not_(builder.or_(any_sent, dropped)), Misuse(faults.UNDECIDED))
    count = sent
    if listed and several:
        zeros = builder.ctlz(sent, cgutils.false_bit)
        count = builder.lshr(builder.sub(WORD(67), zeros), WORD(2))
        for slot in range(listed):
            # The slots after the last are filled too, with any value.
            shift = builder.and_(builder.shl(builder.sub(count, WORD(slot + 1)), WORD(2)), WORD(63))
            digit = builder.and_(builder.lshr(sent, shift), WORD(15))
            _store_position(builder, job, WORD(slot), builder.sub(digit, WORD(1)))
    elif listed:
        count = builder.zext(any_sent, WORD)
        _store_position(builder, job, WORD(0), builder.sub(sent, WORD(1)))
    fail(builder.icmp_unsigned(">", count, job.count), faults.REPEATED)
    builder.store(count, field(builder, job.view, "sent_count"))
