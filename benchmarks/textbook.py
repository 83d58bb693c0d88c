"""Textbook problems for the design-point search: variables as (family, mean, std), and the margin."""

U = ("normal", 0.0, 1.0)

PROBLEMS: dict[str, tuple[dict[str, tuple[str, float, float]], str]] = {
    "R - S, normal": ({"R": ("normal", 4, 1), "S": ("normal", 2, 1)}, "R - S"),
    "R - S, the mean fails": ({"R": ("normal", 2, 1), "S": ("normal", 4, 1)}, "R - S"),
    "axial bar, in Pa": ({"R": ("lognormal", 3e8, 3e7), "F": ("normal", 75e3, 5e3)}, "R - F/3.14159e-4"),
    "plastic moment": (
        {"Y": ("lognormal", 40, 5), "Z": ("lognormal", 50, 2.5), "M": ("gumbel", 1000, 200)},
        "Y*Z - M",
    ),
    "portal frame": (
        {**{f"m{k}": ("lognormal", 120, 12) for k in range(4)}, "H": ("lognormal", 50, 15), "V": ("lognormal", 40, 12)},
        "m0 + 2*m1 + 2*m2 + m3 - 5*H - 5*V",
    ),
    "shaft": (
        {"a": ("uniform", 75, 2.887), "b": ("normal", 39, 0.1), "c": ("gumbel", 1500, 350)}
        | {"d": ("normal", 400, 0.1), "e": ("normal", 250e3, 35e3)},
        "a - 32/(3.14159265*b**3) * sqrt(c**2*d**2/16 + e**2)",
    ),
    "cantilever": (
        {"w": ("normal", 1e-3, 2e-4), "h": ("normal", 250, 37.5)},
        "18.46154 - 7.476923e10*w/h**3",
    ),
    "short column": (
        {"P": ("normal", 500, 100), "M": ("normal", 2000, 400), "Y": ("lognormal", 5, 0.5)},
        "1 - 4*M/(8.668*25**2*Y) - P**2/(8.668*25*Y)**2",
    ),
    "pulse on an oscillator": (
        {"m": ("normal", 1, 0.05), "c1": ("normal", 1, 0.1), "c2": ("normal", 0.1, 0.01)}
        | {"r": ("normal", 0.5, 0.05), "F": ("normal", 1, 0.2), "t1": ("normal", 1, 0.2)},
        "3*r - abs(2*F/(c1 + c2)*sin(sqrt((c1 + c2)/m)*t1/2))",
    ),
    "roof truss": (
        {"q": ("normal", 2e4, 1400), "l": ("normal", 12, 0.12), "As": ("normal", 9.82e-4, 5.9852e-5)}
        | {"Ac": ("normal", 0.04, 0.0048), "Es": ("normal", 1e11, 6e9), "Ec": ("normal", 2e10, 1.2e9)},
        "0.03 - q*l**2/2*(3.81/(Ac*Ec) + 1.13/(As*Es))",
    ),
    "convex parabola": ({"a": U, "b": U}, "2.5 - (a + b)/sqrt(2) + 0.1*(a - b)**2"),
    "concave parabola, two points": ({"a": U, "b": U}, "5 - b - 0.5*(a - 0.1)**2"),
    "saddle on the axis": ({"a": U, "b": U}, "3 - a - 0.3*b**2"),
    "zero gradient, two points": ({"a": U, "b": U}, "3 - a*b"),
    "cubic": ({"a": ("normal", 10, 5), "b": ("normal", 9.9, 5)}, "a**3 + b**3 - 18"),
    "quartic": ({"a": ("normal", 10, 5), "b": ("normal", 10, 5)}, "a**4 + 2*b**4 - 20"),
    "exponential": ({"a": U, "b": U}, "exp(0.4*(a + 2) + 6.2) - exp(0.3*b + 5) - 200"),
    "strong curvature": (dict.fromkeys("abcde", U), "3.5 - a + b**2 + c**2 + d**2 + e**2"),
    "Gumbel tail, beta = 9": ({"S": ("gumbel", 10, 3)}, "110.7000252996 - S"),
    "twenty exponentials": (
        {f"x{k}": ("exponential", 1, 1) for k in range(20)},
        " + ".join(f"x{k}" for k in range(20)) + " - 8.951",
    ),
}
