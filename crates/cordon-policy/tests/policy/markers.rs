use cordon_policy::marker::{Combination, MarkerClash, Markers, PUBLIC_BIT, bit};

#[test]
fn ids_map_to_bits() {
    assert_eq!([0, 1, 63, 64, 65].map(bit), [None, Some(1), Some(1 << 62), Some(PUBLIC_BIT), None]);
}

#[test]
fn markers_combine_by_kind() {
    let combine = |columns: &[&str]| Markers::among(columns.iter().copied()).combination(Combination::All);
    assert_eq!(combine(&["EXA_ROW_ROLES", "exa_row_tenant"]), Ok(Combination::All));
    assert_eq!(combine(&["exa_row_group", "exa_row_tenant"]), Ok(Combination::Any));
    assert_eq!(combine(&["exa_row_group", "exa_row_roles"]), Err(MarkerClash::RolesWithGroup));
    assert_eq!(combine(&["exa_row_tenant", "EXA_ROW_TENANT"]), Err(MarkerClash::Repeated));
    assert!(Markers::among(["exa_row", "exams"]).is_empty());
}

#[test]
fn a_new_row_is_stamped_only_if_the_tenant_is_the_one_marker() {
    let stamped = |columns: &[&str]| Markers::among(columns.iter().copied()).sole_tenant().map(String::from);
    assert_eq!(stamped(&["id", "Exa_Row_Tenant"]).as_deref(), Some("Exa_Row_Tenant"));
    assert_eq!([stamped(&["exa_row_tenant", "exa_row_group"]), stamped(&["exa_row_group"])], [None, None]);
}
