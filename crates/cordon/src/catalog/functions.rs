//! The functions that depend on the caller or the database, and where each may be called.

use std::env::consts::{ARCH, OS};
use std::sync::Arc;

use cordon_guard::engine::{
    Native, Purpose, ROLE_MASK, constant_text, current_user, marker_function, role_masks, texts,
};
use cordon_policy::DATABASE;
use cordon_seal::HashKey;
use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, StringArray};
use datafusion::arrow::datatypes::DataType::{Boolean, Utf8};
use datafusion::logical_expr::TypeSignature::Exact;
use datafusion::logical_expr::{ScalarUDF, Signature, Volatility};

use super::{RoleCatalog, catalog_name};
use crate::failure::{key_error, unknown_role};
use crate::statements::MarkerRoles;
use crate::{Error, Result, SqlState};

pub(super) async fn function(
    catalog: &RoleCatalog,
    name: &str,
    purpose: &Purpose,
) -> Result<Option<ScalarUDF>> {
    let refused = |why| Err(Error::new(SqlState::Refused, format!("{name} {why}")));
    Ok(Some(match (name, purpose) {
        ("session_user", _) => constant_text(name, &catalog.user.name),
        ("current_database" | "current_catalog", _) => constant_text(name, DATABASE),
        ("current_schema", _) => constant_text(name, catalog.schema(None)?),
        ("version", _) => {
            let version = catalog.settings.get("server_version").unwrap_or_default();
            constant_text(name, &format!("PostgreSQL {version} on {ARCH}-{OS}"))
        }
        ("has_role", _) => has_role(catalog)?,
        ("current_setting", _) => current_setting(catalog),
        ("set_config", Purpose::Statement) => set_config(catalog),
        ("set_config", _) => return refused("cannot be called from a view or a rule"),
        ("mask_hash", Purpose::Mask(table)) => {
            mask_hash(catalog, &catalog.snapshot.relation(&catalog_name(table))?.owner)?
        }
        ("mask_hash", _) => return refused("can be called only in a mask, or anyone could hash guesses"),
        ("roles_mask", _) if catalog.reader()?.role().is_superuser() => {
            roles_mask(MarkerRoles::read(catalog, catalog.schema(None)?).await?)
        }
        ("roles_mask", _) => return refused("is for superusers"),
        _ => return Ok(marker_function(name).or_else(|| current_user(name, &catalog.identity))),
    }))
}

fn has_role(catalog: &RoleCatalog) -> Result<ScalarUDF> {
    let (caller, snapshot) = (catalog.reader()?.role().clone(), catalog.snapshot.clone());
    let has = move |role: &str| {
        if snapshot.catalog.roles.contains_key(role) || role == cordon_policy::PUBLIC {
            return Ok(caller.can_become(role));
        }
        Err(unknown_role(role))
    };
    Ok(Native::function(
        "has_role",
        Signature::exact(vec![Utf8], Volatility::Stable),
        Boolean,
        move |arguments, _| {
            Ok(Arc::new(
                texts(arguments, 0)?
                    .iter()
                    .map(|role| role.map(&has).transpose())
                    .collect::<Result<BooleanArray>>()?,
            ))
        },
    ))
}

fn current_setting(catalog: &RoleCatalog) -> ScalarUDF {
    let settings = catalog.settings.clone();
    let signature =
        Signature::one_of(vec![Exact(vec![Utf8]), Exact(vec![Utf8, Boolean])], Volatility::Stable);
    Native::function("current_setting", signature, Utf8, move |arguments, _| {
        let names = texts(arguments, 0)?;
        let values = names.iter().enumerate().map(|(row, name)| match name {
            Some(name) if let Some(value) = cordon_system::setting(name) => Ok(Some(value)),
            Some(name) if is_true(arguments.get(1), row) => Ok(settings.get(name)),
            Some(name) => settings.require(name).map(Some),
            None => Ok(None),
        });
        Ok(Arc::new(values.collect::<Result<StringArray>>()?))
    })
}

fn set_config(catalog: &RoleCatalog) -> ScalarUDF {
    let settings = catalog.next_settings.clone();
    let signature = Signature::exact(vec![Utf8, Utf8, Boolean], Volatility::Volatile);
    Native::function("set_config", signature, Utf8, move |arguments, _| {
        let (names, values) = (texts(arguments, 0)?, texts(arguments, 1)?);
        let mut settings = settings.lock();
        for (row, (name, value)) in names.iter().zip(&values).enumerate() {
            settings.set(name.unwrap_or_default(), value.map(Into::into), is_true(arguments.get(2), row))?;
        }
        Ok(Arc::new(values))
    })
}

/// Each owner has a secret of their own, or one could hash guesses through a table of their own.
fn mask_hash(catalog: &RoleCatalog, owner: &str) -> Result<ScalarUDF> {
    let secret =
        catalog.snapshot.catalog.database.hash_secret.as_ref().and_then(|secret| hex::decode(secret).ok());
    let secret = secret
        .ok_or_else(|| Error::new(SqlState::InvalidRule, "the database has no secret for mask_hash"))?;
    let key = HashKey::derive(&secret, owner).map_err(key_error)?;
    Ok(Native::function("mask_hash", Signature::any(1, Volatility::Immutable), Utf8, move |arguments, _| {
        let hash = |text: &str| key.hash_hex(text.as_bytes());
        Ok(Arc::new(texts(arguments, 0)?.iter().map(|text| text.map(hash)).collect::<StringArray>()))
    }))
}

fn roles_mask(roles: MarkerRoles) -> ScalarUDF {
    Native::function(
        "roles_mask",
        Signature::variadic(vec![Utf8], Volatility::Stable),
        ROLE_MASK,
        move |arguments, rows| {
            let mut masks = vec![0; rows];
            for index in 0..arguments.len() {
                for (mask, name) in masks.iter_mut().zip(&texts(arguments, index)?) {
                    *mask |= name.map_or(Ok(0), |name| roles.mask_of(name))?;
                }
            }
            Ok(role_masks(masks.into_iter().map(Some)))
        },
    )
}

fn is_true(flags: Option<&ArrayRef>, row: usize) -> bool {
    flags
        .and_then(|flags| flags.as_boolean_opt())
        .is_some_and(|flags| flags.iter().nth(row) == Some(Some(true)))
}
