/* atan2f for the float32 baseline under the bundled compiler, whose run-time library has the rest of libm. */
float atan2f(float y, float x);

/* atan(r) / r as a polynomial in r^2 for r up to 1, highest power first: Chebyshev interpolation, to 2e-7. */
static const float terms[] = {
    2.76628346e-03f, -1.57312490e-02f, 4.21376228e-02f, -7.45685473e-02f, 1.06183708e-01f,
    -1.41977981e-01f, 1.99918717e-01f, -3.33330363e-01f, 1.00000000e+00f,
};

float atan2f(float y, float x)
{
    float across = __builtin_fabsf(x), up = __builtin_fabsf(y);
    int is_steep = up > across;
    float ratio = is_steep ? across / up : across > 0.0f ? up / across : 0.0f;
    float square = ratio * ratio, sum = terms[0];
    for (unsigned index = 1; index < sizeof terms / sizeof *terms; ++index) {
        sum = sum * square + terms[index];
    }
    float angle = is_steep ? 1.57079633f - sum * ratio : sum * ratio;
    angle = x < 0.0f ? 3.14159265f - angle : angle;
    return y < 0.0f ? -angle : angle;
}
