//! Where a float meets a decimal, such as `1.5`, both are floats, as in PostgreSQL.
//!
//! DataFusion would make a decimal of the float. Then `1e-20 = 0.0` holds, and `1e300` and NaN are errors.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{DFSchema, JoinConstraint, Result};
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Case, Expr, ExprSchemable, Join, LogicalPlan, Projection, Union, cast};

use super::comparison::compared;
use super::plans::{columns_of, rewrite_parts};

/// All their arguments get one type.
const CHOOSING: [&str; 6] = ["coalesce", "greatest", "least", "make_array", "nullif", "nvl"];

/// From the leaves up, since a column that becomes a float may meet a decimal in its turn.
pub(super) fn throughout(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut is_retyped = false;
    plan.transform_up_with_subqueries(|node| {
        let schema = merge_schema(&node.inputs());
        let node =
            rewrite_parts(node, |part| Ok(preferred(part, &schema)))?.transform_data(|node| match node {
                LogicalPlan::Join(join) => Ok(in_keys(join).update_data(LogicalPlan::Join)),
                LogicalPlan::Union(union) => Ok(in_branches(union)?.update_data(LogicalPlan::Union)),
                other => Ok(Transformed::no(other)),
            })?;
        is_retyped |= node.transformed && !matches!(node.data, LogicalPlan::Filter(_) | LogicalPlan::Join(_));
        if is_retyped { node.data.recompute_schema().map(Transformed::yes) } else { Ok(node) }
    })
    .data()
}

pub(super) fn preferred(mut expr: Expr, schema: &DFSchema) -> Transformed<Expr> {
    let groups: Vec<Vec<&mut Expr>> = match &mut expr {
        Expr::Case(Case { expr: tested, when_then_expr, else_expr }) => {
            let (whens, thens): (Vec<_>, Vec<_>) =
                when_then_expr.iter_mut().map(|(when, then)| (&mut **when, &mut **then)).unzip();
            vec![
                whens.into_iter().chain(tested.as_deref_mut()).collect(),
                thens.into_iter().chain(else_expr.as_deref_mut()).collect(),
            ]
        }
        Expr::ScalarFunction(call) => {
            if CHOOSING.contains(&call.func.name()) {
                vec![call.args.iter_mut().collect()]
            } else {
                Vec::new()
            }
        }
        other => vec![compared(other)],
    };
    let is_changed = groups.into_iter().fold(false, |is_changed, group| {
        as_floats(group.into_iter().map(|operand| (operand, schema)).collect()) | is_changed
    });
    Transformed::new_transformed(expr, is_changed)
}

/// Whether a float and a decimal are among `operands`, each of which comes with the row that it is over.
pub(super) fn meet_decimals<'a>(operands: impl IntoIterator<Item = (&'a Expr, &'a DFSchema)>) -> bool {
    let types: Vec<_> = operands.into_iter().map(|(operand, row)| type_of(operand, row)).collect();
    types.iter().any(DataType::is_floating) && types.iter().any(DataType::is_decimal)
}

/// The keys of `USING`, `INTERSECT` and `EXCEPT` are no comparisons yet.
fn in_keys(mut join: Join) -> Transformed<Join> {
    let mut is_changed = false;
    for (left, right) in &mut join.on {
        is_changed |= as_floats(vec![(left, join.left.schema()), (right, join.right.schema())]);
    }
    if is_changed {
        // The keys of `USING` must be bare columns.
        join.join_constraint = JoinConstraint::On;
    }
    Transformed::new_transformed(join, is_changed)
}

fn in_branches(union: Union) -> Result<Transformed<Union>> {
    let mut branches: Vec<_> = union.inputs.iter().map(|input| (columns_of(input.schema()), input)).collect();
    let (mut fields, mut is_changed) = (Vec::new(), false);
    for (position, (table, field)) in union.schema.iter().enumerate() {
        let values = branches
            .iter_mut()
            .filter_map(|(values, input)| Some((values.get_mut(position)?, &**input.schema())));
        // The union's own type counts too, since it is still the one that its first branch had as written.
        let mut own = Expr::from((table, field));
        let is_mixed = as_floats(values.chain([(&mut own, &*union.schema)]).collect());
        let ty = if is_mixed { DataType::Float64 } else { field.data_type().clone() };
        fields.push((table.cloned(), Arc::new(Field::clone(field).with_data_type(ty))));
        is_changed |= is_mixed;
    }
    if !is_changed {
        return Ok(Transformed::no(union));
    }
    let inputs = branches.into_iter().map(|(values, input)| {
        let named = values.into_iter().zip(input.schema().columns());
        let named = named.map(|(value, column)| value.alias_qualified(column.relation, column.name));
        Ok(Arc::new(LogicalPlan::Projection(Projection::try_new(named.collect(), input.clone())?)))
    });
    let schema = DFSchema::new_with_metadata(fields, union.schema.metadata().clone())?;
    Ok(Transformed::yes(Union { inputs: inputs.collect::<Result<_>>()?, schema: Arc::new(schema) }))
}

fn as_floats(operands: Vec<(&mut Expr, &DFSchema)>) -> bool {
    let types: Vec<_> = operands.iter().map(|(operand, row)| type_of(operand, row)).collect();
    let Some(widest) = types.iter().filter(|ty| ty.is_floating()).max() else { return false };
    for ((operand, _), _) in operands.into_iter().zip(&types).filter(|(_, ty)| ty.is_decimal()) {
        // A constant takes the column's type, so that it equals what the same constant stored there.
        let ty = if operand.any_column_refs() { DataType::Float64 } else { widest.clone() };
        *operand = cast(std::mem::take(operand), ty);
    }
    types.iter().any(DataType::is_decimal)
}

fn type_of(operand: &Expr, row: &DFSchema) -> DataType {
    operand.get_type(row).unwrap_or(DataType::Null)
}
