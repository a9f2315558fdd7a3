"""The patient's own account: invitations, recordings with symptoms, and what the patient may see."""
