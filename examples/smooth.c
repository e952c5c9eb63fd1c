#include "smooth.h"

void smooth_init(smooth_t *filter, int16_t alpha)
{
    filter->level = 0;
    filter->alpha = alpha;
}

int16_t smooth_push(smooth_t *filter, int16_t sample)
{
    const int32_t error = (int32_t)sample * 16384 - filter->level;
    filter->level += (int32_t)((int64_t)filter->alpha * error >> 15);

    return (int16_t)((filter->level + 8192) >> 14);
}
