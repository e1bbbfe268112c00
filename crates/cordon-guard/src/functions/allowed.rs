//! Which of DataFusion's scalar functions a query may call: those that see only their arguments.
//!
//! Left out are `input_file_name`, `file_row_index`, `arrow_metadata` and `arrow_field`, which tell
//! where a row came from, and whatever a later DataFusion adds.

use std::collections::HashSet;
use std::sync::LazyLock;

use datafusion::execution::SessionStateDefaults;

const ALLOWED: &str = "
    coalesce greatest least nullif nvl nvl2 version
    arrow_cast arrow_try_cast arrow_typeof cast_to_type try_cast_to_type
    get_field named_struct struct union_extract union_tag

    abs acos acosh asin asinh atan atan2 atanh cbrt ceil cos cosh cot degrees exp factorial floor gcd
    isnan iszero lcm ln log log10 log2 nanvl pi power radians random round signum sin sinh sqrt tan
    tanh trunc

    ascii bit_length btrim character_length chr concat concat_ws contains ends_with find_in_set
    initcap left levenshtein lower lpad ltrim octet_length overlay repeat replace reverse right rpad
    rtrim split_part starts_with strpos substr substr_index to_hex translate upper uuid
    regexp_count regexp_instr regexp_like regexp_match regexp_replace
    decode digest encode md5 sha224 sha256 sha384 sha512

    current_date current_time date_bin date_part date_trunc from_unixtime make_date make_time now
    to_char to_date to_local_time to_time to_timestamp to_timestamp_micros to_timestamp_millis
    to_timestamp_nanos to_timestamp_seconds to_unixtime

    array_add array_any_value array_append array_avg array_compact array_concat array_dims
    array_distance array_distinct array_element array_except array_has array_has_all array_has_any
    array_intersect array_length array_max array_min array_ndims array_normalize array_pop_back
    array_pop_front array_position array_positions array_prepend array_product array_remove
    array_remove_all array_remove_n array_repeat array_replace array_replace_all array_replace_n
    array_resize array_reverse array_scale array_slice array_sort array_subtract array_sum
    array_to_string array_union arrays_zip cardinality cosine_distance empty flatten generate_series
    inner_product make_array range string_to_array
    map map_entries map_extract map_keys map_values
";

/// What DataFusion ships and the list lacks. A program's own functions are its own choice.
static REFUSED: LazyLock<HashSet<String>> = LazyLock::new(|| {
    let allowed: HashSet<_> = names().collect();
    let shipped = SessionStateDefaults::default_scalar_functions();
    shipped
        .iter()
        .map(|function| function.name())
        .filter(|name| !allowed.contains(name))
        .map(Into::into)
        .collect()
});

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    ALLOWED.split_whitespace()
}

pub(super) fn allows(name: &str) -> bool {
    !REFUSED.contains(name)
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_function_that_datafusion_ships_was_judged() {
        let mut refused: Vec<_> = super::REFUSED.iter().collect();
        refused.sort();
        assert_eq!(
            refused,
            ["arrow_field", "arrow_metadata", "file_row_index", "input_file_name", "with_metadata"]
        );
    }
}
