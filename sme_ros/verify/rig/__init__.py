"""From transforms, stamps and depth images to the limits that a `View` states."""
