/* Reading a plan that the caller has made for a large model: sections of whole numbers, each after its count. */

static const void *next_section(const int32_t **plan, int64_t item_size, int64_t *count)
{
    const int32_t *items = *plan + 1;
    *count = **plan;
    *plan = items + *count * (item_size / 4);
    return items;
}
#define SECTION(field, count) a.field = next_section(&plan, sizeof *a.field, &count)
