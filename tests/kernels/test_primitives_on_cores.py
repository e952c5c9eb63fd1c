"""Each core's own instructions give the bits of the portable primitives."""

import random

import pytest
from kernels.harness import Nothing, design_of, raw_rows, record
from kernels.random_kernels import random_rows

import codegen
import hil
from fixedpoint import Complex, Fixed, abs2, frexp, kernel, ldexp

Short, Balanced, Byte = Fixed(16, 15), Fixed(16, 15, low=-0.999), Fixed(8, 8, signed=False)
Long, Unsigned, Wide = Fixed(32, 20), Fixed(32, 20, signed=False, low=1e-6), Fixed(64, 30)
Exact, Huge = Fixed(34, 30), Fixed(64, 40, signed=False, rounding="half_even", low=1e-12)
Cut, Top, Halved = Fixed(50, 20, rounding="floor"), Fixed(32, 8), Fixed(32, 20, rounding="floor")
Small, Part = Fixed(24, 20), Fixed(20, 20, signed=False, rounding="floor", overflow="wrap")
Given = record(
    "Given",
    a=Complex[Short],
    b=Complex[Short],
    c=Complex[Balanced],
    x=Long,
    u=Unsigned,
    w=Wide,
    h=Huge,
    e=Fixed(7),
    y=Long,
)
Result = record(
    "Result",
    **dict.fromkeys(["p0", "p1", "p2", "p3"], Complex[Exact]),
    **{"power": Exact, "short": Short, "byte": Byte, "long": Long},
    **dict.fromkeys([f"w{k}" for k in range(9)], Wide),
    **dict.fromkeys([f"m{k}" for k in range(8)], Wide),
)


RARE_PRIMITIVES = [
    "mul_sum",
    "mul_difference",
    "mul_alone",
    "mul_rounded",
    "mul_top",
    "clamp_above",
    "clamp_below",
]


@kernel
def step(state: Nothing, params: Nothing, given: Given) -> Result:
    a, b, c, x, u = given.a, given.b, given.c, given.x, given.u
    mantissa, exponent = frexp(given.h)
    half = Halved(ldexp(given.y, -1))
    return Result(
        a * b,
        a * b.conjugate(),
        a * c,
        c.conjugate() * a,
        abs2(a),
        Short(a.real + b.imag),
        Byte(a.imag * 3),
        Long(x * x),
        Wide(x * u),
        Wide(u * u),
        Wide(x * a.real),
        Wide(Exact(given.w) * c.real),
        Wide(x / u),
        Wide(ldexp(given.w, -40) / given.h),
        Wide(ldexp(given.w, given.e)),
        Wide(ldexp(mantissa, exponent)),
        Wide(frexp(u)[0] + frexp(u)[1]),
        Wide(x * half + given.y * half),
        Wide(x * given.y - half * x),
        Cut(x * given.y),
        Wide(Top(x * given.y)),
        Cut(ldexp(x * a.real, -1)),
        min(abs(half), Small.max),
        max(min(x, 0), -4),
        Wide(Part(ldexp(x, min(max(given.e, -12), 18)))),
    )


@pytest.mark.parametrize(
    ("board", "compiler", "programs"),
    [
        ("cortex-m0", None, []),
        ("cortex-m4", None, []),
        ("rv32", None, []),
        ("cortex-m4", "arm-none-eabi-gcc", ["arm-none-eabi-gcc"]),
        ("cortex-m0", "arm-none-eabi-gcc", ["arm-none-eabi-gcc"]),
        ("hexagon", None, ["qemu-hexagon"]),
        ("arduino-mega", None, ["avr-gcc", "qemu-system-avr"]),
    ],
)
def test_the_core_agrees_with_the_model(board, compiler, programs, need):
    for program in programs:
        need(program)
    design = design_of(step)
    raw, model = raw_rows(design, random_rows(random.Random(0), design, 150)), design.model()
    raw[0, :4] = -32768
    source = codegen.library(design)["case.c"]
    assert [name for name in RARE_PRIMITIVES if f"bt_{name}(" not in source] == []
    with hil.Bench(board=board, compiler=compiler).attach(design) as attached:
        attached.link.start(design.coefficients)
        replies = list(attached.link.stream([design.input.pack(raw)]))
    assert (
        design.output.unpack(b"".join(reply.outputs for reply in replies)).tolist() == model.run(raw).tolist()
    )
    assert replies[-1].saturations == model.saturations > 0
