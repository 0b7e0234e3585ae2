//! Checking what a study's plots and claims name against its grids.

use super::{
    choice::{Choice, check_distinct},
    draft::Draft,
};
use crate::input::{InputError, Settings, unknown};

/// What a study's plots and claims can name: each grid at its usual and its full size.
#[derive(Debug)]
pub(super) struct Outline(pub(super) Vec<[Draft; 2]>);

impl Outline {
    pub(super) fn grids(&self, settings: &Settings<'_>) -> Result<Vec<usize>, InputError> {
        let names = self.0.iter().map(|[grid, _]| grid.name.as_str());
        let find = |name: &String| {
            names
                .clone()
                .position(|other| other == name)
                .ok_or_else(|| settings.error("grid", unknown("grid", name, names.clone())))
        };
        match settings.list::<String>("grid")? {
            Some(given) if !given.is_empty() => given.iter().map(find).collect(),
            _ if self.0.len() == 1 => Ok(vec![0]),
            _ => Err(settings.table_error("`grid` is missing, and the study has several")),
        }
    }

    /// The values that a key takes at either size.
    pub(super) fn axis(&self, grid: usize, key: &str) -> Result<Choice, String> {
        let all = self.0[grid].iter().flat_map(|draft| &draft.vary).map(|(choice, _)| choice);
        let values: Vec<_> = all
            .clone()
            .filter(|choice| choice.key == key)
            .flat_map(|choice| choice.values.clone())
            .collect();
        match values.is_empty() {
            true => Err(unknown(
                "varied key",
                key,
                self.0[grid][1].vary.iter().map(|(choice, _)| choice.key.as_str()),
            )),
            false => Ok(Choice { key: key.into(), values }),
        }
    }

    /// The choices under `key`, whose values each of the grids must take.
    pub(super) fn choices(
        &self,
        settings: &Settings<'_>,
        key: &str,
        grids: &[usize],
    ) -> Result<Vec<Choice>, InputError> {
        let choices: Vec<Choice> = settings.list(key)?.unwrap_or_default();
        check_distinct(&choices).map_err(|cause| settings.error(key, cause))?;
        for (choice, grid) in
            choices.iter().flat_map(|choice| grids.iter().map(move |grid| (choice, *grid)))
        {
            let axis = self.axis(grid, &choice.key).map_err(|cause| settings.error(key, cause))?;
            if let Some(value) = choice.values.iter().find(|value| axis.position(value).is_none()) {
                return Err(settings.error(
                    key,
                    format!("the grid does not give `{}` the value `{value}`", axis.key),
                ));
            }
        }
        Ok(choices)
    }

    pub(super) fn metrics(settings: &Settings<'_>, key: &str) -> Result<Vec<String>, InputError> {
        match settings.list(key)? {
            Some(metrics) if !metrics.is_empty() => Ok(metrics),
            _ => Err(settings.table_error(format!(
                "`{key}` is missing; add a line such as {key} = \"ndn.hit_ratio\""
            ))),
        }
    }
}
